# Off until replicas is 1, since it tells Open-Meteo roughly where the meters are. More would only repeat the calls.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: kilocast-weather
spec:
  replicas: 0
  strategy: {type: Recreate}
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: kilocast
      app.kubernetes.io/component: weather
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9467"
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: weather
          image: kilocast
          args: [weather, --follow]
          env:
            - {name: KILOCAST_CONFIG, value: /etc/kilocast/kilocast.toml}
          envFrom:
            - secretRef: {name: kilocast-kafka, optional: true}
            # For KILOCAST_WEATHER_API_KEY.
            - secretRef: {name: kilocast-weather, optional: true}
          ports:
            - {name: metrics, containerPort: 9467}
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
  name: kilocast-weather
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: kilocast
    app.kubernetes.io/component: weather
  ports:
    - {name: metrics, port: 9467, targetPort: metrics}
