# The image of a VNF instance, to build by hand: docker build --tag rqsafe-vnf vnfs
# A run needs no registry: it puts the same files and entry point together with the host's own Python.
ARG BASE=python:3.13-slim
FROM ${BASE}
COPY *.py /vnfs/
# This writes the bytecode that the read-only containers could not, and proves that the base will do.
RUN ["python3", "-S", "-c", "import vnfs.server"]
ENTRYPOINT ["python3", "-S", "-c", "from vnfs.server import main; main()"]
