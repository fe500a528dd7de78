"""A policy that does as a test's script says."""

from rqsafe.orchestrator import Move, Plan, RqSafe, Start, Stop


class Scripted(RqSafe):
    """Each step is a time and an action, such as `[100, "move", "r1", "filter-c"]`.

    `first` gives some requests their first instances.
    """

    def __init__(self, steps=(), first=None):
        super().__init__()
        self.steps, self.first, self.seen = list(steps), first or {}, []

    def propose(self, request, snapshot):
        if request.id in self.first and request.id not in snapshot.admitted:
            return _plan(self.first[request.id])
        return super().propose(request, snapshot)

    def review(self, snapshot):
        self.seen.append(snapshot)
        while self.steps and self.steps[0][0] <= snapshot.now_ms:
            _, kind, subject, *instances = self.steps.pop(0)
            yield (
                Move(subject, _plan(instances))
                if kind == "move"
                else {"start": Start, "stop": Stop}[kind](subject)
            )


def _plan(instances):
    return Plan({f"v{number}": key for number, key in enumerate(instances, 1)})
