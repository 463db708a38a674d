"""Mines a workload, cuts a graph to match it, and loads the sites."""

TYPE_CHECKING = False  # importing `typing` would delay `start.py`
if TYPE_CHECKING:
    from loader.pipeline import load, plan

__all__ = ["load", "plan"]


def __getattr__(name: str) -> object:
    """The pipeline brings DuckDB with it, which most commands do without."""
    if name in __all__:
        from loader import pipeline

        return getattr(pipeline, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
