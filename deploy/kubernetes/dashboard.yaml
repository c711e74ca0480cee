# The dashboard, in a pod of its own so that its failures stay its own.
# It is on the pod's loopback: kubectl port-forward deployment/dashboard 8600
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dashboard
spec:
  replicas: 1
  selector:
    matchLabels: {app: doastream, part: dashboard}
  template:
    metadata:
      labels: {app: doastream, part: dashboard}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dashboard
          image: registry.example/doastream:0.1.0
          args:
            - node
            - dashboard
            - --from=tcp://results:5600
            - --dashboard-address=127.0.0.1:8600
            - --key=/run/keys/nodes.key_secret
            - --server-key=/run/keys/nodes.key
          livenessProbe:
            exec:
              command: [python, -c, "import socket; socket.create_connection(('127.0.0.1', 8600))"]
            initialDelaySeconds: 20
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {cpu: 500m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /run/keys, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: keys, secret: {secretName: doastream-keys, defaultMode: 288}}  # 0440
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
