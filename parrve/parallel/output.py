"""Writing the results file together, so that it appears whole or not at all."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from parrve.errors import InputError, ParrveError
from parrve.formats.isolation import decoding
from parrve.formats.writing import publish
from parrve.parallel.world import World
from parrve.results.file import read_contents, reserve_space, write_arrays, write_texts
from parrve.results.layout import contents_of
from parrve.results.model import Results


def writes_in_parallel(world: World) -> bool:
    import h5py

    return world.comm is not None and bool(h5py.get_config().mpi)


def file_options(world: World) -> dict[str, Any]:
    """For an h5py.File that all ranks open."""
    return {"driver": "mpio", "comm": world.comm}


def write_shares(world: World, write: Callable[[dict[str, Any]], int]) -> int:
    """Collective: each rank calls `write` with the `file_options`. Returns the sum of their checksums."""
    with world.lockstep():
        checksum = write(file_options(world))
    return sum(world.gather(checksum))


def write_results(world: World, path: Path, results: Results) -> None:
    """Collective, with the same `results` on every rank. The journal's lock keeps the draft's name safe."""
    draft, contents = path.with_name(f".{path.name}.partial"), contents_of(results)
    parallel = all(world.gather(writes_in_parallel(world)))
    try:
        if world.rank == 0:
            reserve_space(draft, contents)
        if parallel:
            with world.lockstep():
                write_arrays(draft, contents.arrays, file_options(world), world.rank, world.size)
        if world.rank == 0:
            if not parallel:
                write_arrays(draft, contents.arrays, {})
            write_texts(draft, contents)
            # MPI-IO can lose a write without a word; the checksum would show it. No child process reads it,
            # since a batch system's warning signal would kill that.
            with decoding(str(draft)):
                read_contents(draft)
            publish(draft, path)
    except (OSError, RuntimeError, InputError) as error:
        raise ParrveError(
            f"{path} cannot be written: {getattr(error, 'strerror', None) or error}. "
            "Make room, then give the same command: every realization is safe in the journal."
        ) from None
    finally:
        if world.rank == 0:
            draft.unlink(missing_ok=True)
