# Three regions on Kubernetes, for KubeRay 1.6 or later. See docs/deployment.md.
#
# Each pod mounts a volume claim of its own at /data, with its region's folder from `rampmesh region split`.
# That of r1 also holds `plant`, deployment.toml and boundary.toml. The image is the one from the Dockerfile.
#
#   kubectl apply -f kuberay.yaml
#   kubectl exec HEAD_POD -- sh -c 'rampmesh run --deployment /data --address $(hostname -i):6379 --out out'
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: rampmesh
spec:
  rayVersion: "2.61.0"
  authOptions:
    mode: token # KubeRay makes the secret and gives it to every pod
  headGroupSpec:
    rayStartParams:
      resources: '"{\"rampmesh-r1\": 1}"'
      object-store-memory: "104857600"
    template:
      spec:
        securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
        containers:
          - name: ray
            image: rampmesh
            imagePullPolicy: IfNotPresent
            env: [{name: RAMPMESH_FOLDER, value: /data}]
            resources:
              requests: {cpu: "1", memory: 4Gi}
              limits: {cpu: "2", memory: 4Gi}
            volumeMounts: [{name: data, mountPath: /data}]
        volumes:
          - name: data
            persistentVolumeClaim: {claimName: rampmesh-r1}
  workerGroupSpecs:
    - groupName: r2
      replicas: 1
      minReplicas: 1
      maxReplicas: 1
      rayStartParams:
        resources: '"{\"rampmesh-r2\": 1}"'
        object-store-memory: "104857600"
      template:
        spec:
          securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: ray
              image: rampmesh
              imagePullPolicy: IfNotPresent
              env: [{name: RAMPMESH_FOLDER, value: /data}]
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {cpu: "2", memory: 2Gi}
              volumeMounts: [{name: data, mountPath: /data}]
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: rampmesh-r2}
    - groupName: r3
      replicas: 1
      minReplicas: 1
      maxReplicas: 1
      rayStartParams:
        resources: '"{\"rampmesh-r3\": 1}"'
        object-store-memory: "104857600"
      template:
        spec:
          securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: ray
              image: rampmesh
              imagePullPolicy: IfNotPresent
              env: [{name: RAMPMESH_FOLDER, value: /data}]
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {cpu: "2", memory: 2Gi}
              volumeMounts: [{name: data, mountPath: /data}]
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: rampmesh-r3}
