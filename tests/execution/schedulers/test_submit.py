"""Job scripts, run by bash, and submission to stand-ins for the schedulers' commands."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from abcsmc.execution.schedulers.dialects import SCHEDULERS
from abcsmc.execution.schedulers.job_scripts import array_script
from abcsmc.spec.resources import Resources, megabytes, seconds
from tests.support import cli, fit, write
from tests.support.execution import QUICK, wait_until

RESOURCES = {"cpus": 2, "memory": "4G", "time": "90m", "queue": "long", "account": "lab", "throttle": 2}
DIRECTIVES = {
    "slurm": "--cpus-per-task=2|--mem=4096M|--time=01:30:00|--partition=long|--account=lab|--array=0-4%2"
    "|--signal=B:USR1@120|--requeue",
    "pbs": "-l select=1:ncpus=2:mem=4096mb|-l walltime=01:30:00|-q long|-A lab|-J 0-4|-W max_run_subjobs=2|-V",
    "sge": "-pe smp 2|-l h_vmem=2688M|-l h_rt=01:30:00|-l s_rt=01:28:00|-q long|-P lab|-t 1-5|-tc 2|-V",
    "lsf": '-J "abcsmc-spec[1-5]%2"|-n 2|-R "span[hosts=1] rusage[mem=4096MB]"|-W 90|-q long|-P lab',
}
# The command that submits, what it answers for job $n, the command that lists, and a listing in which
# the second element of job 1 is running, the third is queued, and the first has ended.
STAND_INS = {
    "slurm": ("sbatch", "$n;cluster", "squeue", "1_1\n1_2\n77_0\n2"),
    "pbs": (
        "qsub",
        "$n[].server",
        "qstat",
        "Job id  Name  User  Time Use S Queue\n------\n1[].server  abcsmc-spec  me  0 B long\n"
        "1[0].server  abcsmc-spec  me  00:01:00 X long\n1[1].server  abcsmc-spec  me  00:00:05 R long \n"
        "1[2].server  abcsmc-spec  me  0 Q long",
    ),
    "sge": (
        "qsub",
        "$n.1-5:1",
        "qstat",
        "job-ID prior name user state submit/start at queue slots ja-task-ID\n------\n"
        "   1 0.55500 abcsmc-spe me  r  01/02/2026 10:00:00 long@node3  1 2\n"
        "   1 0.00000 abcsmc-spe me  qw 01/02/2026 09:59:00   1 3\n"
        "   2 0.00000 abcsmc-spe me  hqw 01/02/2026 09:59:00   1   ",
    ),
    "lsf": ("bsub", "Job <$n> is submitted to queue <long>.", "bjobs", "1 1 EXIT\n1 2 RUN\n1 3 PEND\n2 0 PEND"),
}
AFTER_1_AND_3 = {
    "slurm": "--dependency=afterany:1:3",
    "pbs": "depend=afterany:1[].server:3[].server",
    "sge": "-hold_jid 1,3",
    "lsf": "-w ended(1) && ended(3)",
}
every_scheduler = pytest.mark.parametrize("name", SCHEDULERS)


@pytest.fixture
def program(monkeypatch, tmp_path):
    """Puts a shell script on the PATH. `python` stands for abcsmc in job scripts, and prints its arguments."""

    def install(name, body):
        path = write(tmp_path / "bin" / name, f"#!/bin/bash\n{body}\n")
        path.chmod(0o755)
        return str(path)

    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(sys, "executable", install("python", 'printf \'%s\\0\' "$PWD" "${@:4}"'))
    return install


def stand_in(program, name, *, listing=False, version="pbs_version = 22.05.6"):
    submit, answer, lister, held = STAND_INS[name]
    calls = Path("calls").resolve()
    program(submit, f'echo "$*" >> {calls}; n=$(wc -l < {calls}); n=$((n)); echo "{answer.replace("$n", "${n}")}"')
    about = f'[[ $1 == --version ]] && echo "{version}" >&2 && exit'
    program(lister, f"{about}\ncat <<'END'\n{held if listing else ''}\nEND")
    program("pbsnodes", "")
    program("qconf", "echo lab; echo other")
    return calls


def words_run(name, script, position):
    scheduler = SCHEDULERS[name]
    index = {scheduler.variable: str(scheduler.lowest_index + position)}
    output = subprocess.check_output(["bash", Path(script).resolve()], env=os.environ | index, cwd="/", text=True)
    return output.split("\0")[:-1]


def tasks_of(name, script, size):
    return [int(words_run(name, script, position)[-1]) for position in range(size)]


@every_scheduler
def test_a_dry_run_prints_the_resources_and_writes_nothing(name, program):
    calls = stand_in(program, name)
    resources = RESOURCES | {"setup": "module load R\nexport A=1", "directives": ["-x special"]}
    spec = write("spec.yaml", QUICK | {"seeds": "1-5", "resources": resources})
    finished = cli("submit", spec, "--scheduler", name, "--dry-run")
    _, array, closing = (script.splitlines() for script in finished.out.split("#!/bin/bash"))
    prefix = SCHEDULERS[name].prefix
    assert {f"{prefix} {line}" for line in [*DIRECTIVES[name].split("|"), "-x special"]} <= set(array)
    assert "module load R" in array and "export A=1" in closing
    assert any(line.endswith(f"merge {Path('results/spec').resolve()}") for line in closing)
    assert not Path("results").exists() and not calls.exists()


@pytest.mark.parametrize("name", ["pbs", "sge"])
def test_a_job_has_the_search_paths_of_its_submitter(name, program, monkeypatch):
    stand_in(program, name)
    program("python", 'from-conda; printf "$LD_LIBRARY_PATH"')
    program("from-conda", "echo found")
    monkeypatch.setenv("LD_LIBRARY_PATH", "/conda's $(lib)")
    cli("submit", write("spec.yaml", QUICK), "--scheduler", name, "--out", "out")
    for script in ("tasks-1.sh", "merge-1.sh"):
        output = subprocess.check_output(["/bin/bash", f"out/jobs/{script}"], env={"PATH": "/bin"}, text=True)
        assert output == "found\n/conda's $(lib)"


@pytest.mark.parametrize(
    ("version", "sizes"),
    [("22.05.6", [5]), ("2024.1.0", [5]), ("20.0.1", [2, 2, 1]), ("2020.1.3", [2, 2, 1]), ("19.1.3", [2, 2, 1])],
)
def test_a_throttle_holds_on_a_pbs_that_has_none(version, sizes, program):
    calls = stand_in(program, "pbs", version=f"pbs_version = {version}")
    spec = write("spec.yaml", QUICK | {"seeds": "1-5", "resources": {"throttle": 2}})
    finished = cli("submit", spec, "--scheduler", "pbs", "--out", "out")
    scripts = sorted(Path("out/jobs").glob("tasks-*.sh"))
    tasks = [task for script, size in zip(scripts, sizes, strict=True) for task in tasks_of("pbs", script, size)]
    assert tasks == [0, 1, 2, 3, 4]
    assert any("max_run_subjobs" in script.read_text() for script in scripts) == (sizes == [5])
    assert ("take turns" in finished.out) == (sizes != [5])
    for earlier, call in enumerate(calls.read_text().splitlines()[1 : len(sizes)], 1):
        assert f"depend=afterany:{earlier}[].server " in call


@pytest.mark.parametrize("options", [[], ["--scheduler=pbs"], ["--scheduler=torque"], ["--dry-run"]])
def test_torque_is_refused_by_name(options, program, monkeypatch):
    calls = stand_in(program, "pbs", version="Version: 6.1.2")
    Path("bin/qconf").unlink()
    monkeypatch.setenv("PATH", str(Path("bin").resolve()))
    finished = cli("submit", write("spec.yaml", QUICK), *options)
    assert finished.status == 2 and "Torque is not supported" in finished.err and "PBS_ARRAYID" in finished.err
    assert not calls.exists() and not Path("results").exists()


@pytest.mark.parametrize(
    ("projects", "is_project"),
    [
        ("echo other; echo lab", True),
        ("echo labour", False),
        ("echo no project list defined >&2; exit 1", False),
        ("echo error: commlib error >&2; exit 1", True),
    ],
)
def test_an_sge_account_is_a_project_unless_the_site_has_none_of_that_name(projects, is_project, program):
    program("qconf", projects)
    spec = write("spec.yaml", QUICK | {"resources": {"account": "lab", "memory": "1G", "memory_resource": "h_rss"}})
    scripts = cli("submit", spec, "--scheduler", "sge", "--dry-run").out
    assert scripts.count("#$ -P lab\n") == 2 * is_project and ("no project lab" in scripts) != is_project
    assert scripts.count("#$ -A lab\n") == scripts.count("#$ -l h_rss=1024M\n") == 2


@every_scheduler
def test_only_unfinished_tasks_are_submitted_in_arrays_that_fit(name, program):
    calls = stand_in(program, name)
    spec = write("spec.yaml", QUICK | {"seeds": "1-7", "resources": {"largest_array": 2, "throttle": 1}})
    fit(spec, out="out", seeds=[2, 5])
    assert cli("submit", spec, "--scheduler", name, "--out", "out").status == 0
    arrays = [tasks_of(name, f"out/jobs/tasks-{number}.sh", size) for number, size in ((1, 2), (2, 2), (3, 1))]
    assert arrays == [[0, 2], [3, 5], [6]]
    waits = [any(word in line for word in ("afterany", "hold_jid", "ended")) for line in calls.read_text().splitlines()]
    assert waits == [False, True, True, True]
    assert "#PBS -J" not in Path("out/jobs/tasks-3.sh").read_text()
    assert "7 tasks: 2 done, 5 missing" in cli("status", "out").out


@every_scheduler
def test_tasks_in_the_queue_are_not_submitted_again_even_if_they_are_renumbered(name, program):
    calls = stand_in(program, name, listing=True)
    arguments = "submit", write("spec.yaml", QUICK), "--scheduler", name, "--out", "out", "--seeds"
    cli(*arguments, "2-4")
    assert "not submitted again: 2 of" in cli(*arguments, "1-5").out
    assert tasks_of(name, "out/jobs/tasks-2.sh", 3) == [0, 1, 4]
    assert AFTER_1_AND_3[name] in calls.read_text().splitlines()[3]
    cli(*arguments, "3,4")
    assert len(calls.read_text().splitlines()) == 4


@every_scheduler
def test_names_stay_text(name, program, monkeypatch):
    stand_in(program, name)
    odd = "a b'\"$(touch made)`touch made`%j{x}\n#$ -l odd\n#SBATCH odd"
    spec = write(f"{odd}/{odd}.yaml", QUICK | {"name": odd})
    monkeypatch.chdir(spec.parent)
    setting = "derived.x=theta * (2)"
    assert cli("submit", spec, "--scheduler", name, "--out", odd, "--set", setting, "--seeds", "3,4,5,9").status == 0
    script, out = Path(odd, "jobs/tasks-1.sh"), str(spec.parent / odd)
    expected = [str(spec.parent), "run", str(spec), "--out", out, "--seeds", "3-5,9", f"--set={setting}", "--task", "1"]
    assert words_run(name, script, 1) == expected
    assert not any(line.startswith(("#$ -l odd", "#SBATCH odd")) for line in script.read_text().splitlines())
    assert not Path("made").exists()


def test_finished_work_and_a_refusal_are_reported(program):
    program("sbatch", "echo 'invalid partition' >&2; exit 1")
    finished = cli("submit", write("spec.yaml", QUICK))
    assert finished.status == 1 and "sbatch failed: invalid partition" in finished.err
    cli("run", "spec.yaml")
    assert "Nothing to submit" in cli("submit", "spec.yaml").out


def test_without_a_scheduler(monkeypatch):
    monkeypatch.setenv("PATH", "")
    spec = write("spec.yaml", QUICK)
    for options, message in [
        ([], "--dry-run"),
        (["--scheduler", "lsf"], "no bsub"),
        (["--scheduler", "slrm"], "slurm'"),
    ]:
        finished = cli("submit", spec, *options)
        assert finished.status == 2 and message in finished.err


@pytest.mark.parametrize(
    ("signals", "status", "restarts", "requeued"),
    [
        ([signal.SIGUSR1], 75, 0, True),
        ([signal.SIGUSR1], 1, 0, False),
        ([signal.SIGUSR1], 0, 0, False),
        ([signal.SIGUSR1], 75, 200, False),
        ([signal.SIGTERM], 75, 0, False),
        ([signal.SIGUSR1, signal.SIGTERM], 75, 0, False),
    ],
)
def test_a_slurm_script_requeues_only_after_the_warning_and_progress(program, signals, status, restarts, requeued):
    program("scontrol", 'echo "$*" > requeued')
    loop = f"while (( count < {len(signals)} )); do touch seen-$count; sleep 0.02; done"
    program("python", f"count=0; trap '((++count))' USR1 TERM; {loop}; exit {status}")
    script = write("job.sh", array_script(SCHEDULERS["slurm"], "x", [0, 1], ["run"], Resources()))
    job = {"SLURM_ARRAY_JOB_ID": "8", "SLURM_ARRAY_TASK_ID": "1", "SLURM_RESTART_COUNT": str(restarts)}
    with subprocess.Popen(["bash", script], env=os.environ | job) as process:
        for count, number in enumerate(signals):
            wait_until(Path(f"seen-{count}").exists)
            process.send_signal(number)
    assert process.returncode == status
    assert [path.read_text() for path in Path().glob("requeued")] == ["requeue 8_1\n"] * requeued


def test_amounts():
    assert [seconds(text) for text in ("90m", "1.5 h", "01:30:00", "2d", "1-00:00:01")] == [*[5400] * 3, 172800, 86401]
    assert [megabytes(text) for text in ("500M", "0.5 GB", "2gib", "1T")] == [500, 512, 2048, 2**20]


@pytest.mark.parametrize(
    "setting",
    [
        "time=90",
        "time=1:30",
        "time=5s",
        "memory=4000",
        "memory=0G",
        "queue=a b",
        "throttle=0",
        "directives=[rm]",
        "cpu=2",
    ],
)
def test_bad_resources_are_named(setting):
    finished = cli("submit", write("spec.yaml", QUICK), "--scheduler=lsf", "--dry-run", f"--set=resources.{setting}")
    assert finished.status == 2 and f"resources.{setting.partition('=')[0]}" in finished.err
