"""Hosts a real Home Assistant core for the tests. It runs in Home Assistant's own environment.

    python host.py CONFIG_FOLDER BROKER_PORT

Each line on stdin is a JSON request, `[name, arguments]`, for a method of `Host`, and gets a line back.
The end of stdin stops the core as a service manager would, so that the folder can be started again.
"""

import asyncio
import ipaddress
import json
import logging
import re
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

NOT_ABOUT_THE_DEVICE = re.compile(
    # The machine is busy.
    r"is taking over \d+ seconds|took [\d.]+ seconds"
    # This release races with itself whenever discovery first brings several platforms at once.
    r"|calls async_forward_entry_setups for integration mqtt"
)

complaints = []


def stay_on_this_machine(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    try:
        if ipaddress.ip_address(host).is_loopback:
            return
    except ValueError:
        pass
    complaints.append(f"refused {event} to {host}")
    raise PermissionError(complaints[-1])


class Complaints(logging.Handler):
    def emit(self, record):
        if not NOT_ABOUT_THE_DEVICE.search(record.getMessage()):
            complaints.append(f"{record.levelname} {record.name}: {self.format(record)}")


class Host:
    async def start(self, folder, port):
        # Home Assistant's modules import each other in a circle, which only works from this one.
        from homeassistant import bootstrap, config_entries, core, core_config, loader
        from homeassistant.setup import async_setup_component

        hass = self.hass = core.HomeAssistant(str(folder))
        hass.config.skip_pip = True
        loader.async_setup(hass)
        hass.config_entries = config_entries.ConfigEntries(hass, {})
        await loader.async_get_custom_components(hass)
        await bootstrap.async_load_base_functionality(hass)
        await core_config.async_process_ha_core_config(hass, {"time_zone": "UTC", "country": "SE"})
        # MQTT depends on the web server, whose set-up probes the network for the host's address.
        hass.config.components.add("http")
        hass.http = SimpleNamespace(register_view=lambda view: None)

        # Imported on demand, in a thread, a platform recompiles validators that another is just using.
        for platform in ("binary_sensor", "button", "event", "number", "select", "sensor", "text"):
            import_module(f"homeassistant.components.mqtt.{platform}")

        self.changes, self.notifications, self.excused = [], [], []
        hass.bus.async_listen("state_changed", core.callback(lambda event: self._changed(event.data)))
        if hass.config_entries.async_entries("mqtt"):
            assert await async_setup_component(hass, "mqtt", {})
        else:
            await self._add_mqtt(port)
        await self._load_automations(async_setup_component)
        await hass.async_start()

    async def _add_mqtt(self, port):
        flows = self.hass.config_entries.flow
        form = await flows.async_init("mqtt", context={"source": "user"})
        result = await flows.async_configure(form["flow_id"], {"broker": "127.0.0.1", "port": port})
        assert result["type"] == "create_entry", result

    async def _load_automations(self, set_up):
        from homeassistant.config import async_hass_config_yaml

        await self.add_phone("phone")
        assert await set_up(self.hass, "automation", await async_hass_config_yaml(self.hass))

    async def add_phone(self, name):
        from homeassistant.components.notify.const import NOTIFY_SERVICE_SCHEMA

        async def phone(call):
            self.notifications.append({**call.data, "at": time.monotonic()})

        self.hass.services.async_register("notify", name, phone, NOTIFY_SERVICE_SCHEMA)

    def _changed(self, data):
        self.changes.append([data["entity_id"], data["new_state"] and data["new_state"].state])

    async def look(self):
        from homeassistant.helpers import device_registry, entity_registry, issue_registry

        hass = self.hass
        repairs = [f"repair {domain}: {issue}" for domain, issue in issue_registry.async_get(hass).issues]
        return {
            "states": {each.entity_id: each.state for each in hass.states.async_all()},
            "devices": [device.name for device in device_registry.async_get(hass).devices.values()],
            "entities": {
                entry.entity_id: {"category": entry.entity_category, "disabled": entry.disabled}
                for entry in entity_registry.async_get(hass).entities.values()
                if entry.platform == "mqtt"
            },
            "complaints": [each for each in complaints + repairs if not any(t in each for t in self.excused)],
        }

    async def entity(self, entity_id):
        state = self.hass.states.get(entity_id)
        return state.as_dict() if state else {}

    async def settle(self):
        """Lets an automation see a state that the next message would replace within a millisecond."""
        for _ in range(100):
            await asyncio.sleep(0)

    async def notified(self):
        return self.notifications

    async def excuse(self, text):
        self.excused.append(text)

    async def history(self):
        return self.changes

    async def call(self, action, data):
        await self.hass.services.async_call(*action.split("."), data, blocking=True)

    async def enable_all(self):
        from homeassistant.helpers import entity_registry

        registry = entity_registry.async_get(self.hass)
        for entry in list(registry.entities.values()):
            registry.async_update_entity(entry.entity_id, disabled_by=None)

    async def read_yaml(self, path):
        from homeassistant.util.yaml import load_yaml

        return await asyncio.to_thread(load_yaml, path)

    async def blueprint_problems(self, path):
        from homeassistant.components.automation.config import AUTOMATION_BLUEPRINT_SCHEMA
        from homeassistant.components.blueprint.models import Blueprint

        data = await self.read_yaml(path)
        return Blueprint(data, expected_domain="automation", schema=AUTOMATION_BLUEPRINT_SCHEMA).validate()


async def serve(folder, port):
    host = Host()
    await host.start(folder, port)
    while line := await asyncio.to_thread(sys.stdin.readline):
        name, arguments = json.loads(line)
        try:
            answer = {"result": await getattr(host, name)(*arguments)}
        except Exception:
            answer = {"error": traceback.format_exc()}
        print(json.dumps(answer, default=str), flush=True)
    await host.hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(stay_on_this_machine)
    logging.getLogger().addHandler(Complaints(logging.WARNING))
    asyncio.run(serve(Path(sys.argv[1]), int(sys.argv[2])))
