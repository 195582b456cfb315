# Gateways and apps that scale apart, with files in S3. See docs/how-to/scale-out.md.
# NOT RUN: this has never been applied to a cluster. Replace both images, the bucket and the
# routes, and create the two secrets:
#   kubectl create secret generic spoolgate --from-literal=secret="$(openssl rand -hex 32)"
#   kubectl create secret generic gateway-s3 --from-env-file=aws.env
apiVersion: v1
kind: ConfigMap
metadata:
  name: gateway
data:
  spoolgate.toml: |
    listen = "0.0.0.0:8080"
    upstream = "app:8000"
    admin = "0.0.0.0:9464"
    # trusted_proxies = ["10.0.0.0/8"]  # the addresses of your ingress
    drain_delay = "10s"  # new requests still arrive while the pod leaves the Service
    shutdown_timeout = "5min"
    threads = 2

    [log]
    format = "json"

    [spool]
    dir = "/data/spool"
    max_size = "16GiB"  # below the volume's sizeLimit, past which the pod is evicted

    [spool.s3]
    bucket = "your-bucket"
    prefix = "spool"
    region = "eu-west-1"

    # For `rate` and `max_uploads` that hold across the gateways. See docs/how-to/share-limits.md.
    # [fleet]
    # valkey = "redis://valkey:6379"

    [[route]]
    name = "video"
    path = "/users/{user:int}/video"
    methods = ["POST"]
    max_body = "10GiB"
    mode = "spool"
    store = "s3"
    resumable = true
    resume_in = "store"
---
# The pods keep no state. The bucket needs the lifecycle rule of docs/how-to/store-in-s3.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  replicas: 3
  selector:
    matchLabels: {app: gateway}
  template:
    metadata:
      labels: {app: gateway, app.kubernetes.io/name: spoolgate}
      # With the Prometheus Operator, apply monitoring/podmonitor.yaml too.
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
        prometheus.io/path: /metrics
    spec:
      # Longer than drain_delay, shutdown_timeout and the bucket's clean-up together.
      terminationGracePeriodSeconds: 330
      securityContext: {runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001}
      containers:
        - name: gateway
          image: example.com/spoolgate:1  # from deploy/Dockerfile
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 9464}
          env:
            - name: SPOOLGATE_SECRET
              valueFrom:
                secretKeyRef: {name: spoolgate, key: secret}
            - name: SPOOLGATE_PREVIOUS_SECRET
              valueFrom:
                secretKeyRef: {name: spoolgate, key: previous, optional: true}
          # AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. For a role, set serviceAccountName instead.
          envFrom:
            - secretRef: {name: gateway-s3}
          resources:
            requests: {cpu: "1", memory: 512Mi}
          securityContext:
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
        - name: config
          configMap: {name: gateway}
        # For the parts that are on their way to the bucket.
        - name: data
          emptyDir: {sizeLimit: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  selector: {app: gateway}
  ports:
    - {name: http, port: 80, targetPort: http}
---
# A name for each gateway, which Prometheus can scrape.
apiVersion: v1
kind: Service
metadata:
  name: gateway-pods
spec:
  clusterIP: None
  selector: {app: gateway}
  ports:
    - {name: admin, port: 9464, targetPort: admin}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  replicas: 3
  selector:
    matchLabels: {app: app}
  template:
    metadata:
      labels: {app: app}
    spec:
      containers:
        - name: app
          image: example.com/your-app:1
          command: [uvicorn, "app:app", --host, 0.0.0.0, --port, "8000", --forwarded-allow-ips, "*"]
          ports:
            - {name: http, containerPort: 8000}
          env:
            - name: SPOOLGATE_SECRET
              valueFrom:
                secretKeyRef: {name: spoolgate, key: secret}
          readinessProbe:
            tcpSocket: {port: http}
          lifecycle:
            preStop:
              exec: {command: [sleep, "10"]}
---
apiVersion: v1
kind: Service
metadata:
  name: app
spec:
  selector: {app: app}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
# A client that reached the app directly would meet no limit.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: app
spec:
  podSelector:
    matchLabels: {app: app}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: gateway}
