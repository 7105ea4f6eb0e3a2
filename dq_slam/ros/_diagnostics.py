"""Report the node's state on /diagnostics, by REP 107, and log each problem as it begins."""

from __future__ import annotations

import logging
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from dq_slam.mapping.model import SECOND
from dq_slam.ros._context import advertise
from dq_slam.ros._intake_thread import IntakeThread
from dq_slam.ros._parameters import Parameters
from dq_slam.ros._solver_thread import SolverThread
from dq_slam.ros._subscriptions import Subscriptions
from dq_slam.solver import unknown_count

_log = logging.getLogger("dq_slam")
_FAR = 30 * SECOND  # from the clock: a stamp that no delay explains
_LATELY = 10.0  # seconds for which an event counts as a present problem


class Diagnostics:
    """Makes the node's status, on the executor's thread."""

    def __init__(
        self,
        node: Node,
        parameters: Parameters,
        subscriptions: Subscriptions,
        intake_thread: IntakeThread,
        solver_thread: SolverThread,
    ) -> None:
        self._node, self._parameters, self._subscriptions = node, parameters, subscriptions
        self._intake_thread, self._solver_thread = intake_thread, solver_thread
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics", 10)
        self._logged: set[str] = set()
        self._refused, self._refused_at = 0, float("-inf")
        self._skew, self._on_time = "", float("-inf")

    def publish(self) -> None:
        """Send one report."""
        journal, solver = self._intake_thread.journal, self._solver_thread
        errors = [solver.error, solver.refusal, solver.grid_error, journal.error if journal else ""]
        values, warnings = self._values(), self._lasting_warnings()
        self._log_new(errors, warnings)
        errors.append(self._recent_refusals())
        warnings.append(self._recent_drops())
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

    def _lasting_warnings(self) -> list[str]:
        warnings = [
            *self._parameters.warnings,
            *self._subscriptions.mismatches,
            self._check_clock(),
        ]
        warnings += [
            *self._solver_thread.snapshot.warnings,
            *self._intake_thread.broadcast.warnings,
        ]
        if reused := self._intake_thread.intake.state.reused:
            warnings.append(
                f"keys are used again ({reused}), so two runs may be fused: if the front end "
                "restarted, call ~/reset, and next time call ~/new_run or set detect_restarts"
            )
        return warnings

    def _log_new(self, errors: list[str], warnings: list[str]) -> None:
        self._logged.update(self._solver_thread.snapshot.solution.warnings)  # the solver logs those
        for problem in {*errors, *warnings} - self._logged - {""}:
            _log.log(logging.ERROR if problem in errors else logging.WARNING, "%s", problem)
        self._logged = {*errors, *warnings}

    def _recent_refusals(self) -> str:
        if self._intake_thread.overflowed > self._refused:
            self._refused, self._refused_at = self._intake_thread.overflowed, time.monotonic()
        is_recent = time.monotonic() - self._refused_at < _LATELY
        return "messages are refused: the queue is at queue_limit_mb" if is_recent else ""

    def _recent_drops(self) -> str:
        intake = self._intake_thread.intake
        causes = ", ".join(
            c for c, at in intake.drops.latest.items() if intake.clock - at < _LATELY
        )
        return causes and f"malformed or unusable messages are dropped: {causes}"

    def _values(self) -> dict[str, float]:
        intake_thread, snapshot = self._intake_thread, self._solver_thread.snapshot
        counts, solution = intake_thread.intake.state.counts, snapshot.solution
        return {
            "poses": snapshot.pose_count,
            "unknowns": unknown_count(solution, snapshot.size),
            "edges": snapshot.edge_count,
            "removed": snapshot.removed_count,
            "rejected": len(solution.rejected),
            "pieces": snapshot.piece_count,
            "chi2": solution.chi2,
            "solve_time": snapshot.seconds,
            "accepted": counts["accepted"],
            "repeated": counts["repeated"],
            "bridged": counts["bridged"],
            "scans": counts["scans"],
            "skipped_scans": counts["skipped_scans"],
            "runs": intake_thread.intake.state.runs + 1,
            "repaired": counts["repaired"],
            "dropped": intake_thread.intake.drops.total,
            "refused": intake_thread.overflowed,
            "waiting": intake_thread.intake.waiting,
            "queued_bytes": intake_thread.queued,
            "last_edge_age": time.monotonic() - intake_thread.last_edge
            if intake_thread.last_edge
            else float("nan"),
        }

    def _check_clock(self) -> str:
        """One stamp near the clock clears the others: a closure may well carry an old one."""
        heard, now = self._intake_thread.stamps, self._node.get_clock().now().nanoseconds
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
