# The image of every VNF instance. A run sets BASE to an image that it makes from the host's own
# Python, so it needs no registry. By hand: docker build --tag rqsafe-vnf vnfs
ARG BASE=python:3.13-slim
FROM ${BASE}
COPY *.py /vnfs/
# This writes the bytecode that the read-only containers could not, and proves that the base will do.
RUN ["python3", "-S", "-c", "import vnfs.server"]
ENTRYPOINT ["python3", "-S", "-c", "from vnfs.server import main; main()"]
