# The gateway and the app in one pod, with a shared spool volume. See docs/how-to/scale-out.md.
# NOT RUN: this has never been applied to a cluster. Replace both images and the routes.
apiVersion: v1
kind: ConfigMap
metadata:
  name: uploads
data:
  spoolgate.toml: |
    listen = "0.0.0.0:8080"
    upstream = "127.0.0.1:8000"
    admin = "0.0.0.0:9464"
    # trusted_proxies = ["10.0.0.0/8"]  # the addresses of your ingress
    drain_delay = "10s"  # new requests still arrive while the pod leaves the Service
    shutdown_timeout = "5min"

    [log]
    format = "json"

    [spool]
    dir = "/data/spool"

    [[route]]
    name = "video"
    path = "/users/{user:int}/video"
    methods = ["POST"]
    max_body = "10GiB"
    mode = "spool"
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: uploads
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 100Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: uploads
spec:
  # The volume mounts on one node at a time.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: uploads}
  template:
    metadata:
      labels: {app: uploads, app.kubernetes.io/name: spoolgate}
      # With the Prometheus Operator, apply monitoring/podmonitor.yaml too.
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
        prometheus.io/path: /metrics
    spec:
      # drain_delay and shutdown_timeout, and then 30 s for the app to stop.
      terminationGracePeriodSeconds: 340
      securityContext:
        runAsNonRoot: true
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
      # In this place the app starts before the gateway and stops after it (Kubernetes 1.29+).
      initContainers:
        - name: app
          image: example.com/your-app:1
          restartPolicy: Always
          # Loopback, so that no client can go round the gateway.
          command: [uvicorn, "app:app", --host, 127.0.0.1, --port, "8000"]
          env:
            - {name: SPOOLGATE_SPOOL_DIR, value: /data/spool}
          securityContext: {runAsUser: 10002, allowPrivilegeEscalation: false}
          startupProbe:
            exec:
              command: [python, -c, "import socket; socket.create_connection(('127.0.0.1', 8000))"]
            periodSeconds: 2
            failureThreshold: 60
          volumeMounts:
            # One mount for the spool and the kept files, so that move_to() is a rename.
            - {name: data, mountPath: /data}
      containers:
        - name: gateway
          image: example.com/spoolgate:1  # from deploy/Dockerfile
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 9464}
          securityContext:
            runAsUser: 10001
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/spoolgate, readOnly: true}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: uploads}
        - name: config
          configMap: {name: uploads}
---
apiVersion: v1
kind: Service
metadata:
  name: uploads
spec:
  selector: {app: uploads}
  ports:
    - {name: http, port: 80, targetPort: http}
