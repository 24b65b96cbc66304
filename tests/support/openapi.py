"""Reads OpenAPI descriptions."""


def resolved(description, value):
    """Replace each `$ref` with what it refers to."""
    if isinstance(value, list):
        return [resolved(description, one) for one in value]
    if not isinstance(value, dict):
        return value
    if "$ref" in value:
        _, _, kind, name = value["$ref"].split("/")
        return resolved(description, description["components"][kind][name])
    return {key: resolved(description, one) for key, one in value.items()}
