"""Running the product under a real `mpiexec`, and finding the shared meshes."""

import importlib.util
import inspect
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_pml": "ob1",  # on one machine, probing for fast networks only costs time
    "OMPI_MCA_btl": "^tcp",  # and Open MPI 5 complains of a network that it would not use
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), str(ROOT / "tests"), os.environ.get("PYTHONPATH")])),
}


def shared(relative):
    """A path in the shared folder. Without that folder the test skips, or fails in CI."""
    if not SHARED.is_dir():
        reason = "the folder 'shared' is not beside the checkout"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED / relative


def measuring(measure, **tolerances):
    """What the description of a flat mesh says of its measure."""
    return dict.fromkeys(("measure", "straight_measure"), pytest.approx(measure, **tolerances))


def launch(*arguments, ranks=1, cwd=None, env=None):
    """Start `python ARGUMENTS`, under mpiexec for several ranks, in a process group of its own."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=120):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        stdout, stderr = process.communicate(timeout=30)
        pytest.fail(f"no end after {timeout} s: {process.args}\n{stdout}\n{stderr}")
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def python(*arguments, timeout=120, **options):
    return finish(launch(*arguments, **options), timeout)


def on_ranks(ranks, function, *arguments, timeout=180):
    """Call a module-level `function(comm, *arguments)` under mpiexec, and return its results by rank."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "call.pickle"
        exchange.write_bytes(pickle.dumps((inspect.getfile(function), function.__name__, arguments)))
        done = python("-m", "mpi4py", __file__, exchange, ranks=ranks, timeout=timeout)
        assert done.returncode == 0, done.stdout + done.stderr
        return pickle.loads(exchange.read_bytes())


def _serve(exchange):
    from mpi4py import MPI

    path, name, arguments = pickle.loads(exchange.read_bytes())
    spec = importlib.util.spec_from_file_location("called", path)
    module = sys.modules["called"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    results = MPI.COMM_WORLD.gather(getattr(module, name)(MPI.COMM_WORLD, *arguments))
    if results is not None:
        exchange.write_bytes(pickle.dumps(results))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
