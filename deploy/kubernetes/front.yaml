# Reads the feeds and cuts them into windows, which it spreads over the estimators.
# Samples stay within this pod. For more arrays, copy it under another name, with other streams.
apiVersion: v1
kind: ConfigMap
metadata:
  name: front
data:
  streams.toml: |
    # Simulated arrays, to be replaced by tables such as:
    #   [streams.roof]
    #   input = "heimdall://roof.example:5000"
    #   spacing_m = 0.3
    [streams]
    north = { input = "sim:soak", pace = 1, live = true, hop = 640 }
    south = { input = "sim:soak", pace = 1, live = true, hop = 640 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: front
spec:
  replicas: 1  # a second would read the same feeds
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: doastream, part: front}
  template:
    metadata:
      labels: {app: doastream, part: front}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: ingest
          image: registry.example/doastream:0.1.0
          args:
            - node
            - ingest
            - --config=/etc/doastream/streams.toml
            - --key=/run/keys/nodes.key_secret
            - --metrics=0.0.0.0:9600
            - --insecure  # for the metrics; links that have keys keep CURVE
          ports: [{name: metrics-0, containerPort: 9600}]
          startupProbe: {httpGet: {path: /alive, port: 9600}, periodSeconds: 2, failureThreshold: 90}
          readinessProbe: {httpGet: {path: /alive, port: 9600}, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /alive, port: 9600}, timeoutSeconds: 5}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /run/keys, readOnly: true}
            - {name: streams, mountPath: /etc/doastream, readOnly: true}
            - {name: tmp, mountPath: /tmp}
        - name: window
          image: registry.example/doastream:0.1.0
          args:
            - node
            - window
            - --to=tcp://estimate-0.estimate:5602  # one for each replica in estimate.yaml
            - --to=tcp://estimate-1.estimate:5602
            - --key=/run/keys/nodes.key_secret
            - --server-key=/run/keys/nodes.key
            - --metrics=0.0.0.0:9601
            - --insecure
          ports: [{name: metrics-1, containerPort: 9601}]
          startupProbe: {httpGet: {path: /alive, port: 9601}, periodSeconds: 2, failureThreshold: 90}
          readinessProbe: {httpGet: {path: /alive, port: 9601}, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /alive, port: 9601}, timeoutSeconds: 5}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext: *confined
          volumeMounts:
            - {name: keys, mountPath: /run/keys, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: keys, secret: {secretName: doastream-keys, defaultMode: 288}}  # 0440
        - {name: streams, configMap: {name: front}}
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
