"""`kilocast ingest`: turns the messages of a user's own Kafka topic or MQTT broker into readings."""
