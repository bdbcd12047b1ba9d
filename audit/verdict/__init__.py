"""From evidence to a verdict, and the control that a clean one needs."""

from repgym.audit.verdict.logic import decide, decide_on_harm, exceeds, headline, judge_control

__all__ = ["decide", "decide_on_harm", "exceeds", "headline", "judge_control"]
