"""The back end with real packets: Mininet, Open vSwitch, the Ryu app and VNFs in containers."""
