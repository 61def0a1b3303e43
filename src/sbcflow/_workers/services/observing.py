"""In a worker: new data given the parameters."""

from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, listing
from sbcflow._protocol import Context, MissingData
from sbcflow._specs import Program
from sbcflow._types import Values
from sbcflow._workers.services.failures import describe_failure


class Observing:
    def __init__(self, spec: Program, context: Context, program: str) -> None:
        self._name = (
            f"The simulator derived from {spec.reference}" if spec.origin else spec.reference
        )
        self._fixed, self._observer = context.fixed, ENGINES[spec.engine].observer(program)
        self._observer.start(context)

    @property
    def notes(self) -> list[str]:
        return list(self._observer.notes)

    def new_data(self, truth: Values, seed: int, changed: Values | None = None) -> Values:
        """With any `changed` values in place of the real data's."""
        try:
            values = self._observer.observe(self._fixed | (changed or {}), truth, seed)
        except MissingData as error:
            raise InputError(
                f"{self._name} reads '{error.name}', which is neither in the data "
                f"({listing(self._fixed)}) nor among the parameters ({listing(truth)})."
            ) from None
        except BaseException as error:
            # Skipping it would select on the parameters.
            raise InputError(
                f"{self._name} failed: {describe_failure(error)}\n"
                "It must draw new data for any parameters that the fit gives."
            ) from None
        return {name: value for name, value in values.items() if name not in truth}
