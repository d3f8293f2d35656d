"""The latest value of each key, in RocksDB. It holds nothing that the journal doesn't, so it can be rebuilt.

It has no log of its own. With each write goes the journal's position, so whatever survives a crash says
how far it had got.
"""

import contextlib
import errno
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec
from rocksdict import (
    BlockBasedIndexType,
    BlockBasedOptions,
    Cache,
    DBCompactionStyle,
    DBCompressionType,
    Options,
    Rdict,
    WriteBatch,
    WriteOptions,
)

from pairstream.state.journal import Position

# Memory is two write buffers and the cache, which also holds the filters.
_WRITE_BUFFER_BYTES = 32 << 20
_CACHE_BYTES = 64 << 20
_POSITION_KEY = b""


class DamagedIndexError(OSError):
    pass


class OrderIndex:
    """Every method raises OSError."""

    def __init__(self, folder: Path, rewrite_seconds: float) -> None:
        with _as_os_errors():
            self._database = Rdict(str(folder), _options())
            # So that a value that was replaced leaves the disk in the end.
            self._database.set_options({"periodic_compaction_seconds": str(int(rewrite_seconds))})

    @property
    def position(self) -> Position:
        (stored,) = self.get([_POSITION_KEY])
        return Position() if stored is None else Position(*msgspec.json.decode(stored))

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        with _as_os_errors():
            return self._database.get(keys)  # type: ignore[arg-type, return-value]

    def write(self, values: Mapping[bytes, bytes | None], position: Position) -> None:
        batch = WriteBatch(raw_mode=True)
        # In order, each key's place in the write buffer is near the last one's.
        for key in sorted(values):
            if (value := values[key]) is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        batch.put(_POSITION_KEY, msgspec.json.encode(position))
        options = WriteOptions()
        options.disable_wal = True  # type: ignore[method-assign, assignment]
        with _as_os_errors():
            self._database.write(batch, options)

    def flush(self) -> None:
        with _as_os_errors():
            self._database.flush()

    def close(self) -> None:
        """What can't be written now is still in the journal."""
        with contextlib.suppress(OSError), _as_os_errors():
            self._database.close()


def _options() -> Options:
    blocks = BlockBasedOptions()
    blocks.set_block_cache(Cache(_CACHE_BYTES))
    # Most ids are new, and the filter says so without a read.
    blocks.set_bloom_filter(10, False)
    blocks.set_cache_index_and_filter_blocks(True)
    blocks.set_index_type(BlockBasedIndexType.two_level_index_search())
    blocks.set_partition_filters(True)
    options = Options(raw_mode=True)
    options.set_block_based_table_factory(blocks)
    options.set_write_buffer_size(_WRITE_BUFFER_BYTES)
    # There is one writer, which is a fifth quicker for not expecting others.
    options.set_allow_concurrent_memtable_write(False)
    options.set_memtable_prefix_bloom_ratio(0.02)
    options.set_memtable_whole_key_filtering(True)
    options.set_compaction_style(DBCompactionStyle.universal())
    options.set_compression_type(DBCompressionType.lz4())
    options.set_max_open_files(256)
    options.set_keep_log_file_num(2)
    options.set_stats_dump_period_sec(0)
    return options


@contextlib.contextmanager
def _as_os_errors() -> Iterator[None]:
    """rocksdict raises a bare Exception, with RocksDB's words."""
    try:
        yield
    except Exception as error:
        is_damaged = str(error).startswith(("Corruption", "Invalid argument")) or "No such file" in str(error)
        raise (DamagedIndexError if is_damaged else OSError)(errno.EIO, str(error)) from None
