"""The job scripts, against stand-ins for qsub and sbatch. scripts/try-slurm runs them under a real Slurm."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from support import ENVIRONMENT, ROOT, finish

JOBS = ROOT / "jobscripts"


class Cluster:
    """Its queue only lists the jobs. A test starts them, from another folder, as a scheduler would."""

    def __init__(self, folder):
        self.folder, self.queue, self.site = folder, folder / "queue", folder / "site.sh"
        for name in ("qsub", "sbatch"):
            self.command(name, f'#!/bin/sh\necho "$1" >>"{self.queue}"\necho 17.server\n')
        self.environment = {**ENVIRONMENT, "PATH": f"{folder}:{ENVIRONMENT['PATH']}"}
        self.configure()

    def command(self, name, text):
        (self.folder / name).write_text(text)
        (self.folder / name).chmod(0o755)
        return self.folder / name

    def configure(self, *lines):
        self.site.write_text("\n".join([(JOBS / "site.sh").read_text(), f"PYTHON='{sys.executable}'", *lines, ""]))

    def submit(self, script, *arguments):
        environment = {**self.environment, "HHO_SITE": self.site.name}
        command = [JOBS / script, *arguments]
        return subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True, timeout=60)

    def jobs(self):
        return self.queue.read_text().splitlines() if self.queue.exists() else []

    def start(self, job):
        return subprocess.Popen(["bash", job], cwd="/", env=self.environment, start_new_session=True)

    def directives(self, prefix):
        with open(self.jobs()[-1]) as job:
            return {line.removeprefix(prefix).strip() for line in job if line.startswith(prefix)}


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path)


def test_the_scripts_pass_shellcheck():
    if not shutil.which("shellcheck"):
        pytest.skip("shellcheck is not installed")
    scripts = [*JOBS.rglob("*.sh"), *(ROOT / "scripts").glob("[drst]*"), ROOT / ".ci/run"]
    done = subprocess.run(["shellcheck", "-x", *scripts], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_site_file_sets_the_directives(cluster):
    cluster.configure("ACCOUNT=flows", "QUEUE=long", "RANKS_PER_NODE=48", "MINUTES=90", "WARNING_SECONDS=600")
    assert cluster.submit("pbs/single.sh", "100", "out").stdout == "17.server\n"
    expected = {"-l select=3:ncpus=34:mpiprocs=34:ompthreads=1", "-l walltime=01:30:00", "-A flows", "-q long"}
    assert expected <= cluster.directives("#PBS")
    cluster.submit("slurm/single.sh", "100", "out")
    expected = {"--nodes=3", "--ntasks=100", "--time=90", "--signal=B:USR1@600", "--account=flows", "--partition=long"}
    assert expected | {"--ntasks-per-node=34", "--mem=0"} <= cluster.directives("#SBATCH")
    cluster.configure("SLURM_DIRECTIVES=(--mem-per-cpu=2G)")  # which Slurm refuses beside --mem
    cluster.submit("slurm/single.sh", "100", "out")
    assert [line for line in cluster.directives("#SBATCH") if line.startswith("--mem")] == ["--mem-per-cpu=2G"]
    cluster.configure("SLURM_DIRECTIVES=(--mem-bind=local)")  # which asks for no memory
    cluster.submit("slurm/single.sh", "100", "out")
    assert {"--mem=0", "--mem-bind=local"} <= cluster.directives("#SBATCH")


def test_srun_is_told_to_end_with_any_rank_and_gets_the_newest_checkpoint(cluster):
    srun = cluster.command("srun", '#!/bin/sh\necho "kill=$SLURM_KILL_BAD_EXIT $*"\n')
    cluster.configure(f"SLURM_LAUNCHER=('{srun}')")
    cluster.submit("slurm/single.sh", "2", "out")
    for date, name in enumerate(["checkpoint.h5", "checkpoint-new.h5", "checkpoint.h5"]):
        (path := cluster.folder / "out" / name).touch()
        os.utime(path, (date, date))
        finish(cluster.start(cluster.jobs()[0]))
        launch = (cluster.folder / "out/run.log").read_text().splitlines()[-2]
        assert launch.startswith("kill=1 -n 2") and launch.endswith(f"--restart {path}")


def test_a_job_submitted_again_goes_on_from_its_checkpoint(cluster):
    run = ["2", "my run", "--mesh", "cartesian:4x4", "--set", "output.probes=[[0.5, 0.25]]"]
    cluster.submit("pbs/single.sh", *run, "--set", "solver.max_iterations=2")
    assert finish(cluster.start(cluster.jobs()[0])).returncode == 3
    cluster.submit("pbs/single.sh", *run)
    assert finish(cluster.start(cluster.jobs()[1])).returncode == 0

    summary = json.loads((cluster.folder / "my run/summary.json").read_text())
    assert (summary["converged"], summary["ranks"], summary["probes"][0]["point"]) == (True, 2, [0.5, 0.25])
    first, second = (cluster.folder / "my run/run.log").read_text().split("from the checkpoint")
    assert "Stokes" in first and "Stokes" not in second
    assert (cluster.folder / "my run/restarted").exists()


@pytest.mark.parametrize("scheduler", ["pbs", "slurm"])
def test_the_ranks_are_warned_before_the_time_limit(cluster, scheduler):
    rank = "#!/bin/bash\ntrap 'exit 3' USR1\necho listening\nfor _ in {1..300}; do sleep 0.1; done\n"
    waiting = cluster.command("waiting", rank)
    cluster.configure(f"PYTHON='{waiting}'", "MINUTES=1", "WARNING_SECONDS=56", "SLURM_LAUNCHER=(mpiexec)")
    cluster.submit(f"{scheduler}/single.sh", "1", "out")
    job, log = cluster.start(cluster.jobs()[0]), cluster.folder / "out/run.log"
    if scheduler == "slurm":
        while job.poll() is None and not (log.exists() and "listening" in log.read_text()):
            time.sleep(0.05)
        job.send_signal(signal.SIGUSR1)
    assert finish(job).returncode == 3, log.read_text()
    assert "asking for a checkpoint" in log.read_text()


@pytest.mark.parametrize(("kind", "last_mesh"), [("strong", "cartesian:4x4"), ("weak", "cartesian:8x8")])
def test_a_study_submits_a_job_for_each_unfinished_run(cluster, kind, last_mesh):
    study = [f"pbs/{kind}.sh", "--mesh", "cartesian:4x4", "--ranks", "1,4", "--output", "study"]
    assert cluster.submit(*study).returncode == 0
    first, last = cluster.jobs()
    with open(last) as job:
        assert f"--mesh {last_mesh} " in job.read()
    assert finish(cluster.start(first)).returncode == 0
    assert int((cluster.folder / "study/ranks-1/cores").read_text()) >= 1
    cluster.submit(*study)
    assert cluster.jobs() == [first, last, last]


@pytest.mark.parametrize(
    ("setting", "arguments", "message"),
    [
        ("", ["cavity", "out"], "usage:"),
        ("", ["2", "--mesh", "cartesian:4x4"], "usage:"),
        ("", ["2", "out", "--output", "elsewhere"], "leave out --output"),
        ("MINUTES=1:00:00", ["2", "out"], "MINUTES must be a positive whole number"),
        ("MINUTES=5", ["2", "out"], "WARNING_SECONDS must be within"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_submitted(cluster, setting, arguments, message):
    cluster.configure(setting)
    done = cluster.submit("pbs/single.sh", *arguments)
    assert (done.returncode, cluster.jobs()) == (2, [])
    assert message in done.stderr
