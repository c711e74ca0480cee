# The estimators. Each stream is pinned to one, so they need the stable names of a StatefulSet.
apiVersion: v1
kind: Service
metadata:
  name: estimate
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: doastream, part: estimate}
  ports:
    - {name: windows, port: 5602}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: estimate
spec:
  replicas: 2  # as many as front.yaml has --to addresses
  serviceName: estimate
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: doastream, part: estimate}
  template:
    metadata:
      labels: {app: doastream, part: estimate}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: estimate
          image: registry.example/doastream:0.1.0
          args:
            - node
            - estimate
            - --listen=tcp://0.0.0.0:5602
            - --to=tcp://results:5603
            - --key=/run/keys/nodes.key_secret
            - --allow=/run/keys/nodes.key
            - --server-key=/run/keys/nodes.key
            - --metrics=0.0.0.0:9600
            - --insecure  # for the metrics; links that have keys keep CURVE
          ports: [{name: metrics-0, containerPort: 9600}]
          startupProbe: {httpGet: {path: /alive, port: 9600}, periodSeconds: 2, failureThreshold: 90}
          readinessProbe: {httpGet: {path: /alive, port: 9600}, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /alive, port: 9600}, timeoutSeconds: 5}
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /run/keys, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: keys, secret: {secretName: doastream-keys, defaultMode: 288}}  # 0440
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
