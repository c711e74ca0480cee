"""Where a recording's files lie: in a folder, or in an archive that is never unpacked."""

import tarfile
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO

from pipeline.errors import InputError

MAX_METADATA_BYTES = 64 << 20
MAX_MEMBERS = 20_000


class Store(ABC):
    """Files by name, with `/` between folders."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def size(self, name: str) -> int | None:
        """In bytes, or None if there is no such file."""

    @abstractmethod
    def open(self, name: str) -> AbstractContextManager[IO[bytes]]: ...

    def describe(self, name: str) -> str:
        return str(self.path / name)

    def metadata(self, name: str) -> bytes:
        size = self.size(name)
        if size is None:
            raise InputError(f"{self.describe(name)} is missing: keep it beside its samples")
        if size > MAX_METADATA_BYTES:
            raise InputError(
                f"{self.describe(name)} is above the limit of {MAX_METADATA_BYTES >> 20} MiB "
                "of metadata: remove its annotations"
            )
        with self.open(name) as file:
            return file.read(MAX_METADATA_BYTES)


class Folder(Store):
    def names(self) -> list[str]:
        return [path.name for path in self.path.iterdir()]

    def size(self, name: str) -> int | None:
        path = self.path / name
        return path.stat().st_size if path.is_file() else None

    def open(self, name: str) -> IO[bytes]:
        return (self.path / name).open("rb")


class Tar(Store):
    """Each reader has a handle of its own, so that a compressed archive is only read forwards."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._members: dict[str, tarfile.TarInfo] = {}
        with tarfile.open(path) as archive, suppress(tarfile.ReadError, EOFError):
            for count, member in enumerate(archive):  # as far as a truncated archive goes
                _check_members(path, count)
                if member.isfile() and not member.issparse():
                    self._members[member.name.removeprefix("./")] = member
        with suppress(tarfile.ReadError), tarfile.open(path, "r:"):
            for member in self._members.values():
                member.size = min(member.size, path.stat().st_size - member.offset_data)

    def names(self) -> list[str]:
        return list(self._members)

    def size(self, name: str) -> int | None:
        return self._members[name].size if name in self._members else None

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        with tarfile.open(self.path) as archive:
            file = archive.extractfile(self._members[name])
            assert file is not None
            yield file


class Zip(Store):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with zipfile.ZipFile(path) as archive:
            self._sizes = {member.filename: member.file_size for member in archive.infolist()}
        _check_members(path, len(self._sizes))

    def names(self) -> list[str]:
        return list(self._sizes)

    def size(self, name: str) -> int | None:
        return self._sizes.get(name)

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(self.path) as archive, archive.open(name) as file:
            yield file


def _check_members(path: Path, count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{path} holds more than {MAX_MEMBERS} files: unpack the recording")
