"""From a message's bytes to a document: JSON, or Avro and Protobuf by way of a schema registry."""
