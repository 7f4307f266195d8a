# Keeps its place in the database, so it needs no volume.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: kilocast-export
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: kilocast
      app.kubernetes.io/component: export
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9466"
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: export
          image: kilocast
          args: [export, --follow]
          env:
            - {name: KILOCAST_CONFIG, value: /etc/kilocast/kilocast.toml}
          envFrom:
            - secretRef: {name: kilocast-kafka, optional: true}
            # For KILOCAST_EXPORT_TO.
            - secretRef: {name: kilocast-export, optional: false}
          ports:
            - {name: metrics, containerPort: 9466}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/kilocast, readOnly: true}
      volumes:
        - {name: settings, configMap: {name: kilocast}}
---
apiVersion: v1
kind: Service
metadata:
  name: kilocast-export
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: kilocast
    app.kubernetes.io/component: export
  ports:
    - {name: metrics, port: 9466, targetPort: metrics}
