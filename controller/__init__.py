"""Plans to OpenFlow rules. The Ryu app that installs them is in `app`."""

__all__: list[str] = []
