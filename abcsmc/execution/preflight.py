"""What is found out about a user's model before it is sampled, and about its files afterwards."""

import threading

from abcsmc.execution.batches import Batch, Dispatcher
from abcsmc.models.user.behaviour import plan_probe, try_behaviour
from abcsmc.spec.experiment import Experiment
from abcsmc.text import listed

_findings: dict[str, list[str]] = {}
_probing = threading.Lock()
_WAIT_SECONDS = 0.1


def behaviour_warnings(experiment: Experiment, routine: int, dispatcher: Dispatcher) -> list[str]:
    """The model is tried once for all of a variant's seeds, where its simulations run."""
    model = experiment.model
    if (inputs := model.definition.inputs) is None or model.definition.network:
        return []
    if model.program.token in _findings:
        return _findings[model.program.token]
    while not _probing.acquire(timeout=_WAIT_SECONDS):
        dispatcher.tick()
    try:
        if model.program.token not in _findings:
            probe = plan_probe(model.definition, experiment.prior.table, routine)
            batch, written_before = Batch("trial"), inputs.touched()
            dispatcher.run(batch, try_behaviour, 1, 1, lambda *_: (probe,))
            inputs.add_outputs(name for name in inputs.touched() if name not in written_before)
            _findings[model.program.token] = batch.outputs()[0].tolist()
    finally:
        _probing.release()
    return _findings[model.program.token]


def edit_warnings(experiment: Experiment) -> list[str]:
    inputs = experiment.model.definition.inputs
    if not inputs or not (edited := inputs.edited()):
        return []
    return [
        f"{listed(edited)}, which the model reads, changed during the run, so the draws may rest on both versions. "
        "Run it again with --force."
    ]
