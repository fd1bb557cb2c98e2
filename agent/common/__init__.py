"""What the bedside and the ward share: topics, payloads, settings and the connection to the broker."""
