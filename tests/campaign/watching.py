from testbed.campaign import workers


def batches_replayed_here(monkeypatch):
    """A list that takes the days of each batch that this process replays from now on."""
    here, replay_days = [], workers.replay_days

    def watched(dispatched, days, samples, what_if):
        here.append(samples)
        return replay_days(dispatched, days, samples, what_if)

    monkeypatch.setattr(workers, "replay_days", watched)
    return here
