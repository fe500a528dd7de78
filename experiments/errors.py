"""The error of a study that cannot begin."""


class StudyError(ValueError):
    """The study, its folder or its cluster cannot be used. No run was made."""
