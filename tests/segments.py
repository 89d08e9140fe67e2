from cmccodec.learning.segments import segment_trials, setup_for


def segments_of(dataset, subject, families, *, setup=None):
    trials = dataset.trials(subject)
    return segment_trials(trials, setup or setup_for(dataset), families, tasks=dataset.tasks)
