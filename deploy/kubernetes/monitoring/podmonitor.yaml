# For the Prometheus Operator, which ignores the pods' prometheus.io annotations. It finds the
# gateways of sidecar.yaml and fleet.yaml in its own namespace. See docs/how-to/monitor.md.
# NOT RUN: this has never been applied to a cluster.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: spoolgate
  # Add the labels that the podMonitorSelector of your Prometheus asks for.
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: spoolgate}
  podMetricsEndpoints:
    - {port: admin, path: /metrics, interval: 15s}
