from tests.connectors.export.support import postgres  # noqa: F401
