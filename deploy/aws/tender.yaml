AWSTemplateFormatVersion: "2010-09-09"
Description: >-
  What one Tender agent needs to rent EC2, RDS and EMR: a bucket, a network and least-privilege roles.
  It starts no machine, and nothing in it costs money while the bucket is empty.

Parameters:
  SpendCap:
    Type: Number
    MinValue: 1
    Default: 50
    Description: The most that machines may cost in 30 days, in dollars. The executor enforces it.
  MaxMachines:
    Type: Number
    MinValue: 1
    Default: 8
    Description: Instances, databases and cluster nodes at once.
  WorkerAddresses:
    Type: String
    Default: ""
    AllowedPattern: '^$|^(\d{1,3}\.){3}\d{1,3}/(1[6-9]|2\d|3[0-2])$'
    Description: >-
      Only for RDS from a worker outside this VPC: the worker's public addresses, such as
      203.0.113.7/32. Databases then get a public address that only these can reach.

Conditions:
  WorkerIsOutside: !Not [!Equals [!Ref WorkerAddresses, ""]]

Resources:
  Bucket:
    Type: AWS::S3::Bucket
    Properties:
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      LifecycleConfiguration:
        Rules:
          - Id: uploads-of-killed-workers
            Status: Enabled
            AbortIncompleteMultipartUpload: {DaysAfterInitiation: 1}
  BucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref Bucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt Bucket.Arn, !Sub "${Bucket.Arn}/*"]
            Condition: {Bool: {aws:SecureTransport: "false"}}

  # Public subnets, because a NAT gateway would be billed while nothing runs.
  Vpc:
    Type: AWS::EC2::VPC
    Properties:
      CidrBlock: 10.77.0.0/16
      EnableDnsHostnames: true
      EnableDnsSupport: true
      Tags: [{Key: for-use-with-amazon-emr-managed-policies, Value: "true"}]
  Gateway:
    Type: AWS::EC2::InternetGateway
  GatewayAttachment:
    Type: AWS::EC2::VPCGatewayAttachment
    Properties: {VpcId: !Ref Vpc, InternetGatewayId: !Ref Gateway}
  Routes:
    Type: AWS::EC2::RouteTable
    Properties: {VpcId: !Ref Vpc}
  RouteOut:
    Type: AWS::EC2::Route
    DependsOn: GatewayAttachment
    Properties: {RouteTableId: !Ref Routes, DestinationCidrBlock: 0.0.0.0/0, GatewayId: !Ref Gateway}
  RouteToS3:
    Type: AWS::EC2::VPCEndpoint
    Properties:
      VpcId: !Ref Vpc
      ServiceName: !Sub com.amazonaws.${AWS::Region}.s3
      RouteTableIds: [!Ref Routes]
  SubnetA:
    Type: AWS::EC2::Subnet
    Properties:
      VpcId: !Ref Vpc
      CidrBlock: 10.77.0.0/20
      AvailabilityZone: !Select [0, !GetAZs ""]
      MapPublicIpOnLaunch: true
      Tags: [{Key: for-use-with-amazon-emr-managed-policies, Value: "true"}]
  SubnetB:
    Type: AWS::EC2::Subnet
    Properties:
      VpcId: !Ref Vpc
      CidrBlock: 10.77.16.0/20
      AvailabilityZone: !Select [1, !GetAZs ""]
      MapPublicIpOnLaunch: true
      Tags: [{Key: for-use-with-amazon-emr-managed-policies, Value: "true"}]
  RoutesOfA:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Properties: {SubnetId: !Ref SubnetA, RouteTableId: !Ref Routes}
  RoutesOfB:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Properties: {SubnetId: !Ref SubnetB, RouteTableId: !Ref Routes}
  DatabaseSubnets:
    Type: AWS::RDS::DBSubnetGroup
    Properties:
      DBSubnetGroupDescription: Tender databases
      SubnetIds: [!Ref SubnetA, !Ref SubnetB]

  InstanceGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: Tender instances. Nothing comes in, and only HTTPS goes out.
      VpcId: !Ref Vpc
      SecurityGroupEgress: [{IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: 0.0.0.0/0}]
  WorkerGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: For the hosts of Tender workers, so that they reach the databases.
      VpcId: !Ref Vpc
  DatabaseGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: Tender databases. Only workers come in.
      VpcId: !Ref Vpc
      SecurityGroupIngress:
        - {IpProtocol: tcp, FromPort: 5432, ToPort: 5432, SourceSecurityGroupId: !Ref WorkerGroup}
        - !If
          - WorkerIsOutside
          - {IpProtocol: tcp, FromPort: 5432, ToPort: 5432, CidrIp: !Ref WorkerAddresses}
          - !Ref AWS::NoValue
  ClusterGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: Tender clusters. EMR adds the rules that its nodes need.
      VpcId: !Ref Vpc
      Tags: [{Key: for-use-with-amazon-emr-managed-policies, Value: "true"}]

  # A database's dead-man switch.
  Schedules:
    Type: AWS::Scheduler::ScheduleGroup
  TimedDeleteRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: scheduler.amazonaws.com}
            Action: sts:AssumeRole
            Condition: {StringEquals: {aws:SourceAccount: !Ref AWS::AccountId}}
      Policies:
        - PolicyName: delete-databases
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: rds:DeleteDBInstance
                Resource: !Sub arn:${AWS::Partition}:rds:${AWS::Region}:${AWS::AccountId}:db:tender-att-*

  EmrRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: elasticmapreduce.amazonaws.com}
            Action: sts:AssumeRole
            Condition: {StringEquals: {aws:SourceAccount: !Ref AWS::AccountId}}
      ManagedPolicyArns:
        - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AmazonEMRServicePolicy_v2
      Policies:
        - PolicyName: pass-the-nodes-role
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: iam:PassRole
                Resource: !GetAtt NodeRole.Arn
                Condition: {StringEquals: {iam:PassedToService: ec2.amazonaws.com}}
  # Consumers' programs hold this role. It reaches a cluster's folder only by the folder's name,
  # which has 80 random bits, and it can list nothing above one. That is too little for Hadoop's S3
  # clients, so a step copies between the folder and HDFS with the AWS CLI.
  NodeRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Principal: {Service: ec2.amazonaws.com}, Action: sts:AssumeRole}
      Policies:
        - PolicyName: own-folder
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action:
                  - s3:AbortMultipartUpload
                  - s3:DeleteObject
                  - s3:GetObject
                  - s3:ListMultipartUploadParts
                  - s3:PutObject
                Resource: !Sub ${Bucket.Arn}/runs/*/att-????????????????????/emr*
              - Effect: Allow
                Action: s3:ListBucket
                Resource: !GetAtt Bucket.Arn
                Condition: {StringLike: {s3:prefix: "runs/*/att-????????????????????/emr*"}}
  NodeProfile:
    Type: AWS::IAM::InstanceProfile
    Properties: {Roles: [!Ref NodeRole]}

  # For the agent and the executor. Detach the policy of a service that is not offered.
  WorkerRole:
    Type: AWS::IAM::Role
    Properties:
      MaxSessionDuration: 43200
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal:
              Service: [ec2.amazonaws.com, ecs-tasks.amazonaws.com]
              AWS: !Sub arn:${AWS::Partition}:iam::${AWS::AccountId}:root
            Action: sts:AssumeRole
      ManagedPolicyArns:
        - !Ref StorePolicy
        - !Ref Ec2Policy
        - !Ref RdsPolicy
        - !Ref EmrPolicy
        - !Ref CommandsPolicy
  WorkerProfile:
    Type: AWS::IAM::InstanceProfile
    Properties: {Roles: [!Ref WorkerRole]}
  StorePolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: The store. It is all that the agent service needs.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: s3:ListBucket
            Resource: !GetAtt Bucket.Arn
          - Effect: Allow
            Action: [s3:AbortMultipartUpload, s3:DeleteObject, s3:GetObject, s3:PutObject]
            Resource: !Sub ${Bucket.Arn}/*
  Ec2Policy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Tagged instances with no role, in this network.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: ec2:RunInstances
            Resource: !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:instance/*
            Condition:
              "Null": {aws:RequestTag/tender:installation: "false"}
              StringEquals: {ec2:MetadataHttpTokens: required}
          - Effect: Allow
            Action: ec2:RunInstances
            Resource:
              - !Sub arn:${AWS::Partition}:ec2:${AWS::Region}::image/*
              - !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:network-interface/*
              - !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:security-group/${InstanceGroup}
              - !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:spot-instances-request/*
              - !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:subnet/${SubnetA}
              - !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:subnet/${SubnetB}
              - !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:volume/*
          - Effect: Allow
            Action: ec2:CreateTags
            Resource: !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:*/*
            Condition: {StringEquals: {ec2:CreateAction: RunInstances}}
          - Effect: Allow
            Action: ec2:TerminateInstances
            Resource: !Sub arn:${AWS::Partition}:ec2:${AWS::Region}:${AWS::AccountId}:instance/*
            Condition: {"Null": {aws:ResourceTag/tender:installation: "false"}}
          - Effect: Allow
            Action: ec2:DescribeInstances
            Resource: "*"
          - Effect: Allow
            Action: ssm:GetParameter
            Resource: !Sub arn:${AWS::Partition}:ssm:${AWS::Region}::parameter/aws/service/ami-amazon-linux-latest/*
          - Effect: Allow
            Action: iam:CreateServiceLinkedRole
            Resource: !Sub arn:${AWS::Partition}:iam::${AWS::AccountId}:role/aws-service-role/*
            Condition: {StringEquals: {iam:AWSServiceName: spot.amazonaws.com}}
  RdsPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Databases named for an attempt, and their timed deletes.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [rds:AddTagsToResource, rds:CreateDBInstance, rds:DeleteDBInstance]
            Resource: !Sub arn:${AWS::Partition}:rds:${AWS::Region}:${AWS::AccountId}:db:tender-att-*
          - Effect: Allow
            Action: rds:CreateDBInstance
            Resource:
              - !Sub arn:${AWS::Partition}:rds:${AWS::Region}:${AWS::AccountId}:og:default*
              - !Sub arn:${AWS::Partition}:rds:${AWS::Region}:${AWS::AccountId}:pg:default*
              - !Sub arn:${AWS::Partition}:rds:${AWS::Region}:${AWS::AccountId}:subgrp:${DatabaseSubnets}
          - Effect: Allow
            Action: rds:DescribeDBInstances
            Resource: !Sub arn:${AWS::Partition}:rds:${AWS::Region}:${AWS::AccountId}:db:*
          - Effect: Allow
            Action: [scheduler:CreateSchedule, scheduler:DeleteSchedule]
            Resource: !Sub arn:${AWS::Partition}:scheduler:${AWS::Region}:${AWS::AccountId}:schedule/${Schedules}/tender-att-*
          - Effect: Allow
            Action: iam:PassRole
            Resource: !GetAtt TimedDeleteRole.Arn
            Condition: {StringEquals: {iam:PassedToService: scheduler.amazonaws.com}}
          - Effect: Allow
            Action: iam:CreateServiceLinkedRole
            Resource: !Sub arn:${AWS::Partition}:iam::${AWS::AccountId}:role/aws-service-role/*
            Condition: {StringEquals: {iam:AWSServiceName: rds.amazonaws.com}}
  EmrPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Tagged clusters, with the two roles of this stack.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [elasticmapreduce:AddTags, elasticmapreduce:RunJobFlow]
            Resource: "*"
            Condition: {"Null": {aws:RequestTag/tender:installation: "false"}}
          - Effect: Allow
            Action: [elasticmapreduce:ListSteps, elasticmapreduce:TerminateJobFlows]
            Resource: !Sub arn:${AWS::Partition}:elasticmapreduce:${AWS::Region}:${AWS::AccountId}:cluster/*
            Condition: {"Null": {aws:ResourceTag/tender:installation: "false"}}
          - Effect: Allow
            Action: elasticmapreduce:PutAutoTerminationPolicy
            Resource: !Sub arn:${AWS::Partition}:elasticmapreduce:${AWS::Region}:${AWS::AccountId}:cluster/*
          - Effect: Allow
            Action: [elasticmapreduce:DescribeCluster, elasticmapreduce:ListClusters]
            Resource: "*"
          - Effect: Allow
            Action: iam:PassRole
            Resource: [!GetAtt EmrRole.Arn, !GetAtt NodeRole.Arn]
            Condition:
              StringEquals:
                iam:PassedToService: [elasticmapreduce.amazonaws.com, ec2.amazonaws.com]
          - Effect: Allow
            Action: iam:CreateServiceLinkedRole
            Resource: !Sub arn:${AWS::Partition}:iam::${AWS::AccountId}:role/aws-service-role/*
            Condition: {StringEquals: {iam:AWSServiceName: elasticmapreduce.amazonaws.com}}
  CommandsPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: What tender aws preflight and tender aws prices read. It changes nothing.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action:
              - ec2:DescribeImages
              - ec2:DescribeInstanceTypeOfferings
              - ec2:DescribeSecurityGroups
              - ec2:DescribeSpotPriceHistory
              - ec2:DescribeSubnets
              - elasticmapreduce:DescribeReleaseLabel
              - pricing:GetProducts
              - rds:DescribeDBSubnetGroups
              - rds:DescribeOrderableDBInstanceOptions
              - scheduler:GetScheduleGroup
              - servicequotas:GetServiceQuota
            Resource: "*"
          - Effect: Allow
            Action: [iam:GetInstanceProfile, iam:GetRole]
            Resource: [!GetAtt EmrRole.Arn, !GetAtt NodeProfile.Arn, !GetAtt TimedDeleteRole.Arn]

Outputs:
  Store:
    Description: TENDER_EXECUTOR_STORE and TENDER_AGENT_STORE
    Value: !Sub s3://${Bucket}
  Settings:
    Description: TENDER_EXECUTOR_AWS. Remove the section of a service that is not to be offered.
    Value: !Sub
      - >-
        {"region": "${AWS::Region}", "spend_cap": "${SpendCap}", "max_machines": ${MaxMachines},
        "ec2": {"subnets": ["${SubnetA}", "${SubnetB}"], "security_group": "${InstanceGroup}"},
        "rds": {"subnet_group": "${DatabaseSubnets}", "security_group": "${DatabaseGroup}",
        "schedule_group": "${Schedules}", "schedule_role": "${TimedDeleteRole.Arn}",
        "public_address": ${Public}},
        "emr": {"subnets": ["${SubnetA}", "${SubnetB}"], "security_group": "${ClusterGroup}",
        "service_role": "${EmrRole}", "instance_profile": "${NodeProfile}"}}
      - Public: !If [WorkerIsOutside, "true", "false"]
  WorkerRole:
    Description: The role for the agent and the executor, and for the tender aws commands.
    Value: !GetAtt WorkerRole.Arn
  WorkerProfile:
    Description: The same role, for a worker's host on EC2.
    Value: !Ref WorkerProfile
  WorkerGroup:
    Description: The security group that lets a host in this VPC reach the databases.
    Value: !Ref WorkerGroup
