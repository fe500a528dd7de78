"""What can keep a study from beginning."""


class StudyError(ValueError):
    """The study, its folder or its cluster cannot be used. No run was made."""
