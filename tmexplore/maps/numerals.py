"""Numbers as they are shown."""


def signed(value: float, spec: str) -> str:
    """With a true minus sign."""
    return format(value, spec).replace("-", "−")
