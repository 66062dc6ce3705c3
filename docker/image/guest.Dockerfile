# A Linux peer with another kernel, under qemu. The context is docker/scripts.
ARG GUESTS
ARG EBBTCP
FROM ${EBBTCP} AS ebbtcp
FROM ${GUESTS}
COPY --from=ebbtcp /opt/ebbtcp /opt/ebbtcp
COPY . /lab/
