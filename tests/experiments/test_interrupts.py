import signal

import pytest

from gcmc_opt.experiments import interrupts


def test_a_held_signal_arrives_when_it_is_safe():
    before, reached = signal.getsignal(signal.SIGTERM), []
    with pytest.raises(interrupts.Interrupted) as raised, interrupts.caught(), interrupts.held():
        signal.raise_signal(signal.SIGTERM)
        reached.append("update")
        with interrupts.held(False):
            reached.append("rollouts")
    assert reached == ["update"]
    assert raised.value.exit_code == 143
    assert signal.getsignal(signal.SIGTERM) is before
