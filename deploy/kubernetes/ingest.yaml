# Reads the topic that ingest_topic names in kilocast.toml. Keep to one replica, unless the topic is keyed by meter.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: kilocast-ingest
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: kilocast
      app.kubernetes.io/component: ingest
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9465"
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: ingest
          image: kilocast
          args: [ingest]
          env:
            - {name: KILOCAST_CONFIG, value: /etc/kilocast/kilocast.toml}
          envFrom:
            - secretRef: {name: kilocast-kafka, optional: true}
            # For the passwords of MQTT and of the schema registry, or KILOCAST_MQTT_URL.
            - secretRef: {name: kilocast-ingest, optional: true}
          ports:
            - {name: metrics, containerPort: 9465}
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
            requests: {cpu: 100m, memory: 300Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/kilocast, readOnly: true}
            # Protobuf schemas are compiled there.
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: settings, configMap: {name: kilocast}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: kilocast-ingest
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: kilocast
    app.kubernetes.io/component: ingest
  ports:
    - {name: metrics, port: 9465, targetPort: metrics}
