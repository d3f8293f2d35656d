"""One pass over a Spark DataFrame, for history that outgrows one machine. It needs the extra `spark`."""

try:
    from pairstream.spark.driver import mine
except ModuleNotFoundError as error:
    if error.name not in ("pyspark", "pyarrow"):
        raise
    raise ModuleNotFoundError(
        f"pairstream.spark needs {error.name}: pip install 'pairstream[spark]'", name=error.name
    ) from None

__all__ = ["mine"]
