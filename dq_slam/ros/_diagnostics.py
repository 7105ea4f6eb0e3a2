"""Report the node's state on /diagnostics, by REP 107, and log each problem as it begins."""

from __future__ import annotations

import logging
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from dq_slam.mapping import SECOND
from dq_slam.ros._context import advertise
from dq_slam.ros._inbox import Inbox
from dq_slam.ros._inputs import Inputs
from dq_slam.ros._worker import Worker
from dq_slam.solver import unknown_count

_log = logging.getLogger("dq_slam")
_FAR = 30 * SECOND  # from the clock: a stamp that no delay explains
_LATELY = 10.0  # seconds for which an event counts as a present problem


class Diagnostics:
    """Runs on the executor's thread."""

    def __init__(self, node: Node, inputs: Inputs, inbox: Inbox, worker: Worker) -> None:
        self._node, self._inputs, self._inbox, self._worker = node, inputs, inbox, worker
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics", 10)
        self._logged: set[str] = set()
        self._refused, self._refused_at = 0, float("-inf")
        self._skew, self._on_time = "", float("-inf")

    def publish(self) -> None:
        """Send one report."""
        inbox, worker, values = self._inbox, self._worker, self._values()
        errors = [worker.error, worker.refusal, inbox.journal.error if inbox.journal else ""]
        intake = inbox.intake
        warnings = [*self._inputs.mismatches, self._check_clock()]
        warnings += [*worker.snapshot.warnings, *inbox.broadcast.warnings]
        if reused := intake.book.reused:
            warnings.append(
                f"keys are used again ({reused}), so two runs may be fused: if the front end "
                "restarted, call ~/reset, and next time call ~/new_run or set detect_restarts"
            )
        self._logged.update(worker.snapshot.solution.warnings)  # the back end has logged those
        for problem in {*errors, *warnings} - self._logged - {""}:
            _log.log(logging.ERROR if problem in errors else logging.WARNING, "%s", problem)
        self._logged = {*errors, *warnings}
        if inbox.overflowed > self._refused:
            self._refused, self._refused_at = inbox.overflowed, time.monotonic()
        if time.monotonic() - self._refused_at < _LATELY:
            errors.append("messages are refused: the queue is at queue_limit_mb")
        if causes := [c for c, at in intake.faults.latest.items() if intake.clock - at < _LATELY]:
            warnings.append(f"malformed or unusable messages are dropped: {', '.join(causes)}")

        level = DiagnosticStatus.WARN if any(warnings) else DiagnosticStatus.OK
        name = self._node.get_fully_qualified_name()
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if any(errors) else level,
            name=f"{name.lstrip('/')}: back end",
            message="; ".join(filter(None, dict.fromkeys(errors + warnings))) or "OK",
            hardware_id=name,
            values=[KeyValue(key=key, value=f"{value:.10g}") for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)

    def _values(self) -> dict[str, float]:
        inbox, snapshot = self._inbox, self._worker.snapshot
        counts, solution = inbox.intake.book.counts, snapshot.solution
        return {
            "poses": len(snapshot.order),
            "unknowns": unknown_count(solution),
            "edges": snapshot.edge_count,
            "removed": len(solution.graph.source) - snapshot.edge_count,
            "rejected": len(solution.rejected),
            "pieces": len(snapshot.frames),
            "chi2": solution.chi2,
            "solve_time": snapshot.seconds,
            "accepted": counts["accepted"],
            "repeated": counts["repeated"],
            "bridged": counts["bridged"],
            "runs": inbox.intake.book.runs + 1,
            "repaired": counts["repaired"],
            "dropped": inbox.intake.faults.total,
            "refused": inbox.overflowed,
            "waiting": inbox.intake.waiting,
            "queued_bytes": inbox.queued,
            "last_edge_age": time.monotonic() - inbox.last_edge
            if inbox.last_edge
            else float("nan"),
        }

    def _check_clock(self) -> str:
        """One stamp near the clock clears the others: a closure may well carry an old one."""
        heard, now = self._inbox.stamps, self._node.get_clock().now().nanoseconds
        stamps = [heard.popleft() for _ in range(len(heard))]
        if any(abs(stamp - now) < _FAR for stamp in stamps):
            self._skew, self._on_time = "", time.monotonic()
        elif stamps and time.monotonic() - self._on_time > _LATELY:
            if not self._node.get_parameter("use_sim_time").value:
                advice = "for a bag or a simulator, set use_sim_time to true"
            else:
                advice = f"use_sim_time is true, and /clock is {'elsewhere' if now else 'silent'}"
            self._skew = f"stamps are far from the node's clock: {advice}"
        return self._skew
