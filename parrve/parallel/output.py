"""Writing the results file together, so that it appears whole or not at all."""

from pathlib import Path

from parrve.errors import InputError, ParrveError
from parrve.files import publish
from parrve.isolation import decoding
from parrve.parallel.world import World
from parrve.results.file import read_contents, reserve_space, write_arrays, write_texts
from parrve.results.layout import contents_of
from parrve.results.model import Results


def writes_in_parallel(world: World) -> bool:
    import h5py

    return world.comm is not None and bool(h5py.get_config().mpi)


def write_results(world: World, path: Path, results: Results) -> None:
    """Collective, with the same `results` on every rank. The journal's lock keeps the draft's name safe."""
    draft, contents = path.with_name(f".{path.name}.partial"), contents_of(results)
    parallel = all(world.gather(writes_in_parallel(world)))
    try:
        if world.rank == 0:
            reserve_space(draft, contents)
        if parallel:
            with world.lockstep():
                write_arrays(draft, contents.arrays, world.comm)
        if world.rank == 0:
            if not parallel:
                write_arrays(draft, contents.arrays)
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
