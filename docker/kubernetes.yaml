# h2tap as a sidecar: it terminates TLS and logs for the one server in its pod.
# Replace the two images, and make the Secret: kubectl create secret tls app-tls --cert ... --key ...
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  # h2tap keeps no state, so it scales with the server.
  replicas: 2
  selector:
    matchLabels:
      app: app
  template:
    metadata:
      labels:
        app: app
    spec:
      # The app's pause below, and then 18 seconds for it to stop.
      terminationGracePeriodSeconds: 50
      securityContext:
        fsGroup: 65532
      containers:
        - name: app
          image: your-app # Listens without TLS on 127.0.0.1:8080
          lifecycle:
            # The app has to outlive h2tap's pause (5 s) and its drain (up to 25 s).
            preStop:
              sleep:
                seconds: 32

        - name: h2tap
          image: h2tap
          imagePullPolicy: IfNotPresent
          args:
            - proxy
            - --upstream=http://127.0.0.1:8080
            - --cert=/tls/tls.crt
            - --key=/tls/tls.key
            - --log-format=json
          env:
            # The kubelet's probes come from outside the pod.
            - name: H2TAP_ADMIN
              value: 0.0.0.0:9901
          ports:
            - name: https
              containerPort: 8443
            - name: admin
              containerPort: 9901
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
          readinessProbe:
            httpGet:
              # Ready only while the app accepts connections, and h2tap is not shutting down.
              path: /readyz/upstream
              port: admin
            periodSeconds: 2
            timeoutSeconds: 3
          lifecycle:
            # New clients keep coming until the Service has dropped the pod.
            preStop:
              sleep:
                seconds: 5
          # h2tap starts a thread for each CPU of this limit, and keeps its connections within
          # three quarters of this memory. docs/docker.md has the measurements.
          resources:
            requests:
              cpu: 100m
              memory: 32Mi
            limits:
              cpu: "2"
              memory: 128Mi
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            seccompProfile:
              type: RuntimeDefault
          volumeMounts:
            - name: tls
              mountPath: /tls
              readOnly: true
      volumes:
        - name: tls
          secret:
            secretName: app-tls
            defaultMode: 0440
---
apiVersion: v1
kind: Service
metadata:
  name: app
spec:
  selector:
    app: app
  ports:
    - name: https
      port: 443
      targetPort: https
