"""The few packets of MQTT 3.1.1 that a bare socket needs, where a whole client is too slow or too patient."""

WELCOME, PING, GOODBYE = b"\x20\x02\x00\x00", b"\xc0\x00", b"\xe0\x00"


def _field(text):
    data = text.encode() if isinstance(text, str) else text
    return len(data).to_bytes(2) + data


def _packet(first_byte, body):
    head, left = [first_byte], len(body)
    while left > 127:
        left, low = divmod(left, 128)
        head.append(low | 128)
    return bytes([*head, left]) + body


def connect(client_id="", *, username=None, password=None, will=(), keepalive_s=60):
    """With a clean session. `will` is a topic and a payload, which is retained and of QoS 1."""
    flags = 0x02 | (0x2C if will else 0) | (0xC0 if username else 0)
    fields = [client_id, *will, *([username, password] if username else [])]
    start = _field("MQTT") + bytes([4, flags]) + keepalive_s.to_bytes(2)
    return _packet(0x10, start + b"".join(map(_field, fields)))


def subscribe(filters, packet_id):
    """At QoS 0."""
    return _packet(0x82, packet_id.to_bytes(2) + b"".join(_field(name) + b"\0" for name in filters))


def publish(topic, payload, *, retain=False, packet_id=0):
    """Of QoS 1 if it has a `packet_id`."""
    number = packet_id.to_bytes(2) if packet_id else b""
    return _packet(0x30 | bool(packet_id) << 1 | retain, _field(topic) + number + payload)


def split(data):
    """The whole packets at the start of `data`, and the rest."""
    whole = []
    while last := next((n for n, byte in enumerate(data[1:5], 1) if byte < 128), None):
        end = last + 1 + sum((byte & 127) << 7 * n for n, byte in enumerate(data[1 : last + 1]))
        if end > len(data):
            break
        whole.append(data[:end])
        data = data[end:]
    return whole, data
