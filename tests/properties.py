"""Settings under which hypothesis tries the same examples in every run, however slow."""

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# Even when derandomised, it draws on the constants of whichever of our modules are imported, and
# so on the tests that this process happened to run before. No setting turns that off.
providers.is_local_module_file = lambda path: False


def repeatable(examples):
    return settings(
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=[HealthCheck.too_slow],
        max_examples=examples,
    )
