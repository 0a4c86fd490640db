# One image for every node. See docs/deployment.md, which also says what of this has been tried.
#   docker build -t rampmesh .
FROM python:3.11-slim

# KubeRay's health checks call wget, and ask a server that comes with ray[default].
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY . /opt/rampmesh
RUN pip install --no-cache-dir --constraint /opt/rampmesh/constraints.txt /opt/rampmesh "ray[default]"

# `rampmesh region` sets these itself. They are for nodes that `ray start` brings up.
ENV RAY_USAGE_STATS_ENABLED=0 RAY_task_events_report_interval_ms=0 RAY_worker_niceness=0 \
    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

RUN useradd --create-home --uid 1000 rampmesh && install -d -o rampmesh /data
USER rampmesh
WORKDIR /data

# Compile the solver now, so that a restarted agent is back in seconds.
RUN rampmesh plan commute --at 07:30 --controller central

CMD ["rampmesh", "--help"]
