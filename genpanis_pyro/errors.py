"""The exceptions and warnings that users are meant to see."""


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the place and the cure."""


class InputWarning(UserWarning):
    """The input was usable, but not quite as it stood, or the model suits it poorly."""


class TrainingError(RuntimeError):
    """Training broke down. The last good checkpoint is kept."""
