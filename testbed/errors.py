"""What can go wrong with a run."""


class PrerequisiteError(RuntimeError):
    """The machine or the scenario does not allow this run. Nothing was created."""


class RunFolderError(ValueError):
    """A run's folder cannot be created or read."""


class RunError(RuntimeError):
    """The testbed failed while starting or running. The records so far are kept."""


class DeployError(RuntimeError):
    """A committed plan could not be put into the network, and nothing of it is left there."""
