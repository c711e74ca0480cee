# Tracks and publishes. Subscribers connect to results:5600, with a key that --allow names.
apiVersion: v1
kind: Service
metadata:
  name: results
spec:
  publishNotReadyAddresses: true  # or one container's restart would cut off the other
  selector: {app: doastream, part: results}
  ports:
    - {name: estimates, port: 5603}
    - {name: results, port: 5600}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: results
spec:
  replicas: 1  # a second would split a stream's tracks
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: doastream, part: results}
  template:
    metadata:
      labels: {app: doastream, part: results}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: track
          image: registry.example/doastream:0.1.0
          args:
            - node
            - track
            - --listen=tcp://0.0.0.0:5603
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
            requests: {cpu: 250m, memory: 128Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /run/keys, readOnly: true}
            - {name: tmp, mountPath: /tmp}
        - name: publish
          image: registry.example/doastream:0.1.0
          args:
            - node
            - publish
            - --publish=tcp://0.0.0.0:5600
            - --key=/run/keys/nodes.key_secret
            - --allow=/run/keys/nodes.key
            - --allow=/run/keys/viewer.key
            - --metrics=0.0.0.0:9601
            - --insecure
          ports: [{name: metrics-1, containerPort: 9601}]
          startupProbe: {httpGet: {path: /alive, port: 9601}, periodSeconds: 2, failureThreshold: 90}
          readinessProbe: {httpGet: {path: /alive, port: 9601}, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /alive, port: 9601}, timeoutSeconds: 5}
          resources:
            requests: {cpu: 250m, memory: 128Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext: *confined
          volumeMounts:
            - {name: keys, mountPath: /run/keys, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: keys, secret: {secretName: doastream-keys, defaultMode: 288}}  # 0440
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
