"""One pass over a Spark DataFrame, for history that outgrows one machine. It needs the extra `spark`."""

from pairstream.common.extras import how_to_install

try:
    from pairstream.spark.driver import mine
except ModuleNotFoundError as error:
    if error.name != "pyspark":
        raise
    raise ModuleNotFoundError(
        f"pairstream.spark needs {error.name}: {how_to_install('spark')}", name=error.name
    ) from None

__all__ = ["mine"]
