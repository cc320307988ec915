"""The files in a folder of Parquet, and the columns that the names of its subfolders hold."""

import re
from pathlib import Path
from urllib.parse import unquote

from jboot._extras import require

Partition = dict[str, int | str | None]
"""A file's value in each partition column."""

_TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}
_INTEGER = re.compile(r"-?[0-9]{1,19}")


def list_files(folder: Path) -> dict[Path, Partition]:
    """In the order of their paths. Names that start with a dot or an underscore are passed over."""
    modules = ("pyarrow", "pyarrow.dataset", "pyarrow.fs")
    arrow, datasets, filesystems = (require(name, "to read a folder of Parquet files") for name in modules)
    for log, kind in _TABLE_LOGS.items():
        if (folder / log).is_dir():
            raise ValueError(
                f"{str(folder)!r} is a {kind} table, whose files may hold deleted rows; "
                "open it with that format's library, and pass its record batches"
            )
    root = folder.resolve()
    # With a filesystem, no path is taken for a URI. With a schema, no file is opened to infer one.
    dataset = datasets.dataset(
        root.as_posix(), schema=arrow.schema([]), format="parquet", filesystem=filesystems.LocalFileSystem()
    )
    paths = [Path(path).relative_to(root) for path in sorted(dataset.files)]
    if not paths:
        raise ValueError(f"the folder {str(folder)!r} holds no Parquet file")
    keys = dict.fromkeys(
        unquote(part.partition("=")[0]) for path in paths for part in path.parent.parts if "=" in part
    )
    hive = datasets.HivePartitioning(arrow.schema([(key, arrow.string()) for key in keys]))
    partitions = [datasets.get_partition_keys(hive.parse(f"/{path.as_posix()}")) for path in paths]
    for key in keys:
        _convert_integers(partitions, key)
    return {
        folder / path: {key: partition[key] for key in keys if key in partition}
        for path, partition in zip(paths, partitions, strict=True)
    }


def _convert_integers(partitions: list[Partition], key: str) -> None:
    """A column of integers becomes one, unless that would merge labels such as 7 and 007."""
    texts = {str(partition[key]) for partition in partitions if partition.get(key) is not None}
    numbers = {text: int(text) for text in texts if _INTEGER.fullmatch(text) and abs(int(text)) < 2**63}
    if len(set(numbers.values())) == len(texts):
        for partition in partitions:
            if partition.get(key) is not None:
                partition[key] = numbers[str(partition[key])]
