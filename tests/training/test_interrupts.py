import signal

import pytest

from gcmc_opt.training.running import interrupts


def test_a_held_signal_arrives_when_it_is_safe():
    before, reached = signal.getsignal(signal.SIGTERM), []
    with pytest.raises(KeyboardInterrupt), interrupts.caught(), interrupts.held():
        signal.raise_signal(signal.SIGTERM)
        reached.append("update")
        with interrupts.held(False):
            reached.append("rollouts")
    assert reached == ["update"]
    assert interrupts.exit_code() == 143
    assert signal.getsignal(signal.SIGTERM) is before
