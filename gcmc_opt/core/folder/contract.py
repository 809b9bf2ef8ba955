"""What a run's folder needs of an optimizer."""

from typing import Any, ClassVar, Protocol

from gcmc_opt._support.checks import Array
from gcmc_opt.core.jobs import Driven


class Resumable(Driven, Protocol):
    """`Runnable` is this, and documents each part."""

    record: ClassVar[str]
    _from_the_script: ClassVar[tuple[str, ...]]
    _arguments: dict[str, str]
    _sign: float
    _max_evaluations: int | None
    _target: float | None

    def _parameter_columns(self) -> list[str]: ...

    def _parameter_cells(self, row: Array) -> list[Any]: ...

    def inject(self, *args: Any, **options: Any) -> None: ...

    @property
    def result(self) -> Any: ...
