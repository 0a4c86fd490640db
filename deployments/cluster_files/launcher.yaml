# Three machines that you own, for Ray's cluster launcher. See docs/deployment.md.
#
# Each machine needs rampmesh installed in ~/rampmesh-venv, and a folder ~/rampmesh-data that holds its
# region's files and a file `node` with the node's name, such as r2. The head's also holds `plant`,
# deployment.toml and boundary.toml. Put in your own addresses and user, then:
#
#   ray up launcher.yaml
#   ray exec launcher.yaml '~/rampmesh-venv/bin/rampmesh run --deployment ~/rampmesh-data --address 10.0.0.1:6379 --out out'
#   ray down launcher.yaml
cluster_name: rampmesh
auth_mode: token # `ray up` copies ~/.ray/auth_token to every machine

provider:
  type: local
  head_ip: 10.0.0.1
  worker_ips: [10.0.0.2, 10.0.0.3]

auth:
  ssh_user: rampmesh

min_workers: 2
max_workers: 2

setup_commands:
  - test -x ~/rampmesh-venv/bin/rampmesh && test -s ~/rampmesh-data/node
  - grep -q rampmesh-venv ~/.bashrc || echo 'export PATH=~/rampmesh-venv/bin:$PATH' >> ~/.bashrc

head_start_ray_commands:
  - >-
    RAMPMESH_FOLDER=~/rampmesh-data RAY_task_events_report_interval_ms=0 RAY_worker_niceness=0
    ~/rampmesh-venv/bin/ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
    --resources="{\"rampmesh-$(cat ~/rampmesh-data/node)\": 1}"
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - >-
    RAMPMESH_FOLDER=~/rampmesh-data RAY_task_events_report_interval_ms=0 RAY_worker_niceness=0
    ~/rampmesh-venv/bin/ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
    --resources="{\"rampmesh-$(cat ~/rampmesh-data/node)\": 1}"
