"""`breathwatch serve`: one MQTT client with a store, and the pages that show what it knows."""
