from rtchan.live.clock import Clock
from rtchan.model.quantity import MS, SECOND

HOUR = 3600 * SECOND


class Machine:
    steady_ns, wall_ns = 5 * SECOND, 1000 * HOUR

    def clock(self, lead_ns=0):
        return Clock(lead_ns, lambda: self.steady_ns, lambda: self.wall_ns)

    def wait(self, duration_ns):
        self.steady_ns += duration_ns
        self.wall_ns += duration_ns


def test_a_step_of_the_wall_clock_moves_dates_and_not_time():
    machine = Machine()
    clock = machine.clock()
    machine.wall_ns += MS
    assert clock.lead_ns == 0
    machine.wall_ns -= HOUR + MS
    machine.wait(SECOND)
    assert clock.now_ns() == 1000 * HOUR + SECOND
    assert clock.now_ns() - clock.lead_ns == machine.wall_ns


def test_stored_times_keep_their_meaning_after_a_step_and_a_reboot():
    machine = Machine()
    before = machine.clock()
    machine.wall_ns += HOUR
    lead_ns = before.lead_ns
    machine.wait(SECOND)
    machine.steady_ns = 0
    assert machine.clock(lead_ns).now_ns() == 1000 * HOUR + SECOND
