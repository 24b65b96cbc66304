"""Compares what the release gives with what today's code gives. Additions are allowed."""


def losses(released, current, at=""):
    """Say where `current` lacks or contradicts something in `released`.

    A mapping may gain keys, and all else must be equal. The exception is a list called
    `required`: it names what a caller must supply, so it may shrink and must not grow.
    """
    if isinstance(released, dict) and isinstance(current, dict):
        return _mapping_losses(released, current, at)
    if isinstance(released, list) and isinstance(current, list) and len(released) == len(current):
        found = []
        for index, (old, new) in enumerate(zip(released, current, strict=True)):
            found += losses(old, new, f"{at}/{index}")
        return found
    if released != current:
        return [f"{at} was {released!r}, and is {current!r}"]
    return []


def _mapping_losses(released, current, at):
    found = []
    for key, old in released.items():
        if key not in current:
            found.append(f"{at}/{key} is gone")
        elif key == "required":
            found += [f"{at} now requires {name}" for name in current[key] if name not in old]
        else:
            found += losses(old, current[key], f"{at}/{key}")
    return found


def assert_kept(released, current):
    assert released, "the release gave nothing to compare with"
    found = losses(released, current)
    assert not found, "\n".join(found)


def only(document, *keys):
    return {key: document[key] for key in keys}


def without(document, *keys):
    return {key: value for key, value in document.items() if key not in keys}
