from rqsafe.orchestrator import Plan


class Mine:
    def __init__(self, **options):
        self.options = options

    def propose(self, request, snapshot):
        skip = self.options["skip"]
        placement = {vnf: snapshot.candidates(kind)[skip].id for vnf, kind in request.vnfs.items()}
        return Plan(placement, trace={"options": self.options})
